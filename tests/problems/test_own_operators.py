"""`InverseProblem` gives one posterior, in whatever form the operator comes."""

import time

import numpy as np
import pylops
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import glmimaging as gi
from tests.support.measurements import centred_fft
from tests.support.monte_carlo import assert_gaussian
from tests.support.references import difference_matrix, gaussian_posterior, matrix_of

SHAPE = (3, 5)
MATRIX = np.random.default_rng(0).normal(size=(8, 15)) / 4
TENSOR = torch.tensor(MATRIX)
OPTIONS = {"sigma": 0.1, "prior": gi.GaussianGradientPrior(0.2)}


class Physics(torch.nn.Module):
    """As deepinv's LinearPhysics: float32 batches of shape (batch, channels, height, width)."""

    def A(self, x):
        assert x.shape[1:] == (1, *SHAPE)
        return x.flatten(2) @ TENSOR.float().T

    def A_adjoint(self, y):
        return (y @ TENSOR.float()).reshape(-1, 1, *SHAPE)

    def forward(self, x):
        return self.A(x) + 1  # calling one adds noise


def overwrites_its_argument(x):
    y = MATRIX @ x.ravel()
    x[:] = 0
    return y


def reuses_its_result(x, result=np.empty(8)):  # noqa: B008
    np.matmul(MATRIX, x.ravel(), out=result)
    time.sleep(1e-5)  # lets another thread in
    return result


def numpy_adjoint(y):
    return (y @ MATRIX).reshape(SHAPE)


def check_posterior(problem, matrix, y, backend="cpu"):
    post = problem.posterior_samples(y, 128, chains=16, seed=0, backend=backend)
    rows = difference_matrix(SHAPE)
    values = np.concatenate([y.real, y.imag]) if np.iscomplexobj(y) else y
    assert_gaussian(post.samples, *gaussian_posterior(matrix, values, 0.1, rows.T @ rows / 0.04))
    return post


@pytest.mark.parametrize("backend", ["cpu", "torch"])
@pytest.mark.parametrize(
    ("operator", "adjoint"),
    [
        (TENSOR, None),
        (sparse.coo_matrix(MATRIX), None),
        (aslinearoperator(MATRIX), None),
        (pylops.MatrixMult(MATRIX), None),
        (gi.operators.Matrix(MATRIX), None),
        (Physics(), None),
        (overwrites_its_argument, numpy_adjoint),
        (reuses_its_result, numpy_adjoint),
        (lambda x: TENSOR.mv(x.flatten()), lambda y: TENSOR.T.mv(y).reshape(SHAPE)),
        (lambda x: TENSOR @ x.flatten(), None),
        (lambda x: TENSOR.float() @ x.flatten(), None),
    ],
)
def test_every_form(operator, adjoint, backend):
    problem = gi.InverseProblem(operator, shape=SHAPE, adjoint=adjoint, **OPTIONS)
    y = MATRIX @ np.linspace(0, 1, 15)
    assert check_posterior(problem, MATRIX, y, backend).mean.shape == SHAPE


def test_autograd_works_where_gradients_are_switched_off():
    with torch.inference_mode():
        problem = gi.InverseProblem(lambda x: x.cumsum(0), shape=SHAPE, **OPTIONS)
        check_posterior(problem, matrix_of(lambda x: x.cumsum(0), SHAPE), np.ones(SHAPE))


def test_pylops_supplies_the_shapes():
    operator = pylops.Restriction(SHAPE, [0, 2, 3], axis=1)
    problem = gi.InverseProblem(operator, **OPTIONS)
    y = problem.simulate(np.ones(SHAPE), seed=0)
    assert y.shape == (3, 3)
    assert check_posterior(problem, operator.todense(), y).mean.shape == SHAPE


def test_physics_without_a_shape_keeps_its_own_layout():
    y = gi.InverseProblem(Physics(), **OPTIONS).simulate(np.ones((1, 1, *SHAPE)), seed=0)
    post = check_posterior(gi.InverseProblem(Physics(), **OPTIONS), MATRIX, y)
    assert post.mean.shape == (1, 1, *SHAPE)


@pytest.mark.parametrize("scale", [1, 2])
def test_a_pylops_stack_keeps_the_shape_of_its_parts(scale):
    stack = pylops.VStack([pylops.MatrixMult(MATRIX), pylops.FirstDerivative(SHAPE)])
    assert gi.InverseProblem(stack if scale == 1 else scale * stack).shape == SHAPE


def physics_with(kind, **numbers):
    """deepinv's noise models hold their numbers as tensors."""
    physics = Physics()
    tensors = {name: torch.tensor(value) for name, value in numbers.items()}
    physics.noise_model = type(kind, (), tensors)()
    return physics


class StackedPhysics:
    def __init__(self, *members):
        self.physics_list = members

    def A(self, x):
        return [member.A(x) for member in self.physics_list]

    def A_adjoint(self, y):
        return sum(
            member.A_adjoint(part) for member, part in zip(self.physics_list, y, strict=True)
        )


def test_the_images_of_a_batch_are_apart_and_have_their_own_noise():
    physics = physics_with("GaussianNoise", sigma=[0.1, 0.3])
    y = physics.A(torch.rand(2, 1, *SHAPE, generator=torch.Generator().manual_seed(0)))
    post = gi.InverseProblem(physics, prior=OPTIONS["prior"]).posterior_samples(
        y, 128, chains=16, seed=0
    )
    rows = difference_matrix(SHAPE)
    for index, sigma in enumerate([0.1, 0.3]):
        exact = gaussian_posterior(MATRIX, y[index].numpy().ravel(), sigma, rows.T @ rows / 0.04)
        assert_gaussian(post.samples[:, index].numpy(), *exact)


def test_stacked_physics_take_a_list_of_data():
    members = [physics_with("GaussianNoise", sigma=sigma) for sigma in (0.1, 0.2)]
    y = StackedPhysics(*members).A(torch.eye(*SHAPE)[None, None])
    plan = gi.InverseProblem(StackedPhysics(*members)).plan(y)
    assert plan.shape == (1, 1, *SHAPE)
    assert_allclose(plan.sigma, np.repeat([0.1, 0.2], 8))


@pytest.mark.parametrize(
    ("kind", "numbers", "noise"),
    [
        ("PoissonNoise", {"gain": 0.5, "normalize": True}, gi.PhotonNoise(0.5)),
        ("PoissonNoise", {"gain": 0.5, "normalize": False}, gi.PhotonNoise(exposure=2)),
        ("PoissonGaussianNoise", {"gain": 0.5, "sigma": 0.1}, gi.PhotonNoise(0.5, read_std=0.1)),
        ("LaplaceNoise", {"b": 0.1}, gi.LaplaceNoise()),
        ("ZeroNoise", {}, None),
    ],
)
def test_a_physics_brings_its_noise_along(kind, numbers, noise):
    assert repr(gi.InverseProblem(physics_with(kind, **numbers), shape=SHAPE).noise) == repr(noise)


def test_noise_with_no_counterpart_must_be_stated():
    with pytest.raises(ValueError, match=r"GammaNoise.*give noise or sigma"):
        gi.InverseProblem(physics_with("GammaNoise"), shape=SHAPE)
    assert gi.InverseProblem(physics_with("GammaNoise"), shape=SHAPE, sigma=0.1).sigma == 0.1


FOURIER = matrix_of(centred_fft, SHAPE)[4:11]


@pytest.mark.parametrize(
    "operator",
    [FOURIER, aslinearoperator(FOURIER), lambda x: torch.tensor(FOURIER) @ (x.flatten() + 0j)],
)
def test_complex_data(operator):
    problem = gi.InverseProblem(operator, shape=SHAPE, **OPTIONS)
    y = problem.simulate(np.eye(*SHAPE), seed=0)
    assert_allclose(y, FOURIER @ np.eye(*SHAPE).ravel(), atol=0.5)
    check_posterior(problem, np.vstack([FOURIER.real, FOURIER.imag]), y)


class WrongPhysics(Physics):
    def A_adjoint(self, y):
        return 1.1 * super().A_adjoint(y)


@pytest.mark.parametrize(
    ("cause", "operator", "options"),
    [
        ("adjoint is wrong", overwrites_its_argument, {"adjoint": lambda y: -numpy_adjoint(y)}),
        ("adjoint is wrong", LinearOperator((8, 15), MATRIX.dot, lambda y: y @ abs(MATRIX)), {}),
        ("adjoint is wrong", WrongPhysics(), {}),
        ("not linear", lambda x: x**2, {}),
        ("not linear", lambda x: x + 1, {}),
        ("no adjoint", LinearOperator((8, 15), MATRIX.dot), {}),
        ("adjoint's output has shape", lambda x: x, {"adjoint": lambda y: y.T}),
        ("pass adjoint", lambda x: np.cumsum(np.asarray(x)), {}),
        ("fails on an image", lambda x: MATRIX @ x, {"adjoint": numpy_adjoint}),
        ("adjoint must be a function", MATRIX, {"adjoint": numpy_adjoint}),
        ("shape is needed", lambda x: x, {"shape": None}),
        (r"shape is \(4, 4\)", MATRIX, {"shape": (4, 4)}),
        ("must be numeric", "blur", {}),
    ],
)
def test_refusals(cause, operator, options):
    with pytest.raises(ValueError, match=cause):
        gi.InverseProblem(operator, **{"shape": SHAPE} | options, sigma=0.1)

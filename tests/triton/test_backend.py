"""The solver's control of its chains, and what the backend leaves to PyTorch."""

import pickle

import numpy as np
import pytest
import torch
from scipy import stats

import glmimaging as gi
from glmimaging import factors, operators
from glmimaging._base.arrays import to_numpy
from glmimaging.system.backend import Latent
from glmimaging.system.stopping import Stopping
from glmimaging.system.stream import Stream
from tests.support import references
from tests.support.backends import KEY, NEEDS_TRITON, TRITON, draw_latents, perturb
from tests.support.monte_carlo import assert_distribution, assert_gaussian
from tests.support.triton_models import denoising, sweep

pytestmark = NEEDS_TRITON


class Transposed(operators.Operator):
    """A user's operator whose results are strided and in double precision."""

    def apply(self, x):
        return (x.double() if torch.is_tensor(x) else x).swapaxes(1, 2)

    apply_adjoint = apply


class Stiffer(factors.Laplace):
    def draw_gaussians(self, u, random):
        return 0.0, 5 + random.uniform(u)


def system(shape=(6, 7), chains=3):
    engine = TRITON.make(denoising(shape))
    x = engine.asarray(np.random.default_rng(0).random((chains, *shape)) / 10)
    latents, _ = engine.draw_latents(x, np.ones((chains, 2)), Stream(KEY, 0, 0))
    return engine, latents, engine.perturb(latents, 1.0, 1.0, Stream(KEY, 0, 0))


def test_a_chain_that_has_stopped_no_longer_changes(monkeypatch):
    engine, latents, right_side = system()
    right_side[0] *= 1e-3
    untouched, solutions = right_side.clone(), []
    for period in (1, 4):
        monkeypatch.setattr("glmimaging.triton.solver.ITERATIONS_BETWEEN_LOOKS", period)
        solutions.append(engine.solve(latents, right_side, Stopping(1e-2)))
    alone = engine.solve([Latent(p[:1], r[:1]) for p, r in latents], right_side[:1], Stopping(1e-2))
    eager, lazy = solutions
    assert eager.iterations[0] == alone.iterations[0] < eager.iterations[1]
    np.testing.assert_array_equal(eager.iterations, lazy.iterations)
    assert torch.equal(eager.x, lazy.x)
    assert torch.equal(eager.x[:1], alone.x)
    assert torch.equal(right_side, untouched)


def test_chains_that_fail_or_run_out_of_iterations_are_reported(monkeypatch):
    monkeypatch.setattr("glmimaging.triton.solver.MAX_ITERATIONS", 2)
    engine, latents, right_side = system()
    right_side[0] = 0
    right_side[1, 2, 3] = np.nan
    solution = engine.solve(latents, right_side, Stopping(1e-6))
    assert solution.converged.tolist() == [True, False, False]
    assert solution.iterations.tolist() == [0, 0, 2]
    assert torch.isfinite(solution.x[[0, 2]]).all()


def test_the_solver_follows_pytorchs_in_a_third_of_jacobis_iterations():
    engine, latents, right_side = system((32, 32), chains=1)
    solution = engine.solve(latents, right_side, Stopping(1e-2))
    reference = (
        TRITON._replace(name="torch").make(engine.terms).solve(latents, right_side, Stopping(1e-2))
    )
    assert solution.iterations == reference.iterations
    torch.testing.assert_close(solution.x, reference.x, atol=1e-4, rtol=0)
    assert (
        solution.iterations
        < engine.solve_with_jacobi(latents, right_side, Stopping(1e-2)).iterations / 3
    )


def test_operators_without_a_kernel_share_the_solver():
    shape, generator = (4, 5), np.random.default_rng(0)
    mask, kernels = generator.random(shape) < 0.5, generator.normal(size=(2, 3, 3))
    bank = operators.FilterBank(kernels, shape, boundary="circular")
    parts = [
        (operators.Differences(shape), references.difference_matrix(shape)),
        (operators.Differences(shape), references.difference_matrix(shape)),
        (
            operators.Differences(shape, axes=[1], boundary="circular"),
            references.difference_matrix(shape, "circular", [1]),
        ),
        (operators.Mask(mask), np.eye(20)[mask.ravel()]),
        (Transposed(shape, shape[::-1]), references.matrix_of(np.transpose, shape)),
        (bank, references.matrix_of(bank, shape)),
    ]
    stds = [0.5, 1.0, 0.7, 0.4, 0.8, 3.0]
    terms = [gi.Term(K, factors.Normal(s)) for (K, _), s in zip(parts, stds, strict=True)]
    matrix = np.vstack([rows / std for (_, rows), std in zip(parts, stds, strict=True)])
    draws, info = sweep(TRITON.make(terms), chains=2048)
    assert info.solved.all()
    assert_gaussian(to_numpy(draws), 0.0, matrix.T @ matrix)


def test_a_factor_without_a_kernel_is_drawn_by_pytorch():
    identity = operators.Identity((50, 60))
    engine = TRITON.make([gi.Term(identity, Stiffer()), gi.Term(identity, factors.Normal(0.5))])
    latents, energy = draw_latents(engine, np.ones((2, 50, 60)), np.array([[2.0, 1.0]] * 2))
    assert_distribution(latents[0].precision, stats.uniform(20, 4).cdf)
    np.testing.assert_allclose(latents[1].precision, 4)
    np.testing.assert_allclose(energy, 3000 * (2 + 2), rtol=1e-5)


def test_five_axes_are_left_to_pytorch():
    shape = (2, 2, 3, 2, 2)
    engine, rows = TRITON.make(denoising(shape)[1:]), references.difference_matrix(shape)
    residual = np.random.default_rng(0).normal(size=(1, 5, *shape))
    pulled = perturb(engine, [Latent(np.ones_like(residual), residual)], 1.0, 0.0)
    np.testing.assert_allclose(pulled.ravel(), residual.ravel() @ rows, atol=1e-5)


def test_a_pickled_backend_draws_the_same():
    engine = TRITON.make(denoising((3, 4)))
    assert torch.equal(sweep(engine, 2)[0], sweep(pickle.loads(pickle.dumps(engine)), 2)[0])


@pytest.mark.filterwarnings("ignore::glmimaging._base.errors.ConvergenceWarning")
def test_a_tensor_comes_back_on_its_device_in_its_precision():
    y = torch.full((5, 4), 0.5, dtype=torch.float64, device=TRITON.device, requires_grad=True)
    problem = gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior())
    post = problem.posterior_samples(y.T, 4, burn_in=0, seed=0, backend="triton")
    assert (post.mean.device, post.mean.dtype, post.mean.shape) == (y.device, y.dtype, (4, 5))
    assert torch.isfinite(post.samples).all()
    assert post.std.min() > 0

"""deepinv's own physics, which run on our operators wherever those are the same map."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import glmimaging as gi
from glmimaging.operators import Convolution, Fourier, Identity
from glmimaging.operators.each_channel import EachChannel
from glmimaging.problems.planning import target_of
from glmimaging.system.majorant import one_channel
from tests.support.monte_carlo import assert_gaussian
from tests.support.references import difference_matrix, gaussian_posterior, matrix_of

physics = pytest.importorskip("deepinv").physics
GRID = (6, 8)
OPTIONS = {"sigma": 0.1, "prior": gi.GaussianGradientPrior(0.2), "data_range": 1}


def random(*shape, dtype=torch.float32):
    return torch.rand(shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


def taps(*shape):
    return (values := random(*shape)) / values.sum((-2, -1), keepdim=True)


MASK = (random(1, 1, *GRID) < 0.6).float()
MAPS = random(1, 3, *GRID, dtype=torch.complex64)
GREY, COLOUR, PAIR = (1, 1, *GRID), (1, 3, *GRID), (1, 2, *GRID)
STANDARD = {
    f"blur {padding} {sides}": (physics.Blur(taps(1, 1, *sides), padding), GREY, Convolution)
    for padding in ("valid", "circular", "reflect", "replicate", "constant")
    for sides in ((3, 3), (3, 4))
} | {
    "blur of a batch": (physics.Blur(taps(1, 1, 3, 3), "reflect"), (2, 3, *GRID), Convolution),
    "blur of each colour": (physics.Blur(taps(1, 3, 3, 3), "reflect"), COLOUR, EachChannel),
    "blur of a volume": (
        physics.Blur(taps(1, 1, 3, 3, 3), "circular"),
        (1, 1, 4, *GRID),
        Convolution,
    ),
    "blur by FFT": (physics.BlurFFT(COLOUR[1:], taps(1, 1, 3, 4)), COLOUR, Convolution),
    "downsampling": (physics.Downsampling(GREY[1:], "bilinear", 2), GREY, Convolution),
    "decimation": (physics.Downsampling(GREY[1:], None, 2), GREY, Convolution),
    "inpainting": (physics.Inpainting(COLOUR[1:], MASK), COLOUR, Identity),
    "demosaicing": (physics.Demosaicing(COLOUR[1:]), COLOUR, Identity),
    "denoising": (physics.Denoising(), GREY, Identity),
    "MRI": (physics.MRI(MASK), PAIR, Fourier),
    "MRI of a batch": (physics.MRI(MASK), (2, 2, *GRID), Fourier),
    "MRI with coils": (physics.MultiCoilMRI(MASK, MAPS, GRID), PAIR, Fourier),
}


class Shifted(physics.Blur):
    def A(self, x):
        return super().A(x).roll(1, -1)

    def A_adjoint(self, y):
        return super().A_adjoint(y.roll(-1, -1))


def sampled_operator(problem, y):
    return one_channel(target_of(problem, y).system.terms[0].operator)


@pytest.mark.parametrize("name", STANDARD)
def test_it_runs_on_our_operator_and_gives_the_same_data(name):
    given, shape, family = STANDARD[name]
    y = given.A(x := random(*shape))
    assert_allclose(gi.InverseProblem(given, sigma=1e-9).simulate(x, seed=0), y, atol=1e-5)
    # A bound keeps the colours apart.
    problem = gi.InverseProblem(given, **OPTIONS, bounds=(-9, 9))
    assert problem.result_shape(y) == shape
    assert type(sampled_operator(problem, y)) is family


@pytest.mark.parametrize(
    ("given", "shape"),
    [
        (Shifted(taps(1, 1, 3, 3), "circular"), GREY),
        (physics.Inpainting(GREY[1:], MASK / 2), GREY),
        (physics.MRI(torch.ones(1, 1, 4, *GRID), three_d=True), (1, 2, 4, *GRID)),
    ],
    ids=["subclass", "fractions", "three axes"],
)
def test_any_other_map_is_called_as_it_is(given, shape):
    problem = gi.InverseProblem(given, shape=shape, sigma=1e-9)
    assert problem._standard is None
    assert_allclose(problem.simulate(x := random(*shape), seed=0), given.A(x), atol=1e-5)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("blur valid (3, 4)", None),
        ("blur reflect (3, 3)", GRID),
        ("downsampling", GREY[1:]),
        ("MRI with coils", None),
    ],
)
def test_the_posterior_is_that_of_the_physics(name, shape):
    given, own, _ = STANDARD[name]
    y = given.A(random(*own))
    post = gi.InverseProblem(given, shape=shape, **OPTIONS).posterior_samples(
        y, 128, chains=16, seed=0
    )
    matrix = matrix_of(lambda x: given.A(torch.tensor(x).float()).numpy(), own)
    rows = np.kron(np.eye(own[1]), difference_matrix(GRID))
    assert post.mean.shape == (shape or own)
    assert_gaussian(
        post.samples.numpy(), *gaussian_posterior(matrix, y.numpy(), 0.1, rows.T @ rows / 0.04)
    )


@pytest.mark.parametrize("name", ["blur by FFT", "blur of each colour", "inpainting"])
def test_colours_have_the_posterior_of_the_general_wrapper(name):
    given, shape, _ = STANDARD[name]
    general = type("General", (gi.InverseProblem,), {})
    y = given.A(0.3 * random(*shape))
    ours, theirs = (
        kind(given, **OPTIONS).posterior_samples(y, 256, seed=0)
        for kind in (gi.InverseProblem, general)
    )
    errors = (ours.mean - theirs.mean) / theirs.std / (2 / 256) ** 0.5
    assert errors.square().mean() < 1.5
    assert (ours.std / theirs.std).mean() == pytest.approx(1, abs=0.03)


def test_parameters_that_change_afterwards_are_followed():
    given = physics.Blur(taps(1, 1, 3, 3), "circular")
    problem = gi.InverseProblem(given, shape=GRID, sigma=1e-9)
    given.update(filter=taps(1, 1, 3, 5))
    assert_allclose(problem.simulate((x := random(*GREY))[0, 0], seed=0), given.A(x), atol=1e-5)


def test_the_noise_of_a_picture_is_found_and_the_network_denoises_it():
    x = torch.linspace(0, 1, 48).expand(1, 3, 48, 48)
    y = x + 0.1 * torch.randn(x.shape, generator=torch.Generator().manual_seed(0))
    post = gi.InverseProblem(
        physics.Denoising(physics.ZeroNoise()), prior="auto"
    ).posterior_samples(y, 2, seed=0)
    assert isinstance(post.plan.prior, gi.NetworkPrior)
    assert (post.mean - x).std() < 0.03

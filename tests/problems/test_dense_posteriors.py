"""Under a Gaussian prior, every problem's draws follow a posterior built with NumPy and SciPy."""

from functools import partial

import numpy as np
import pytest
from scipy import linalg, ndimage

import glmimaging as gi
from glmimaging.observation.colour import OPPONENT_STRENGTHS
from tests.support.backends import CPU, TORCH64
from tests.support.measurements import CASES, Case, centred_fft
from tests.support.monte_carlo import assert_gaussian
from tests.support.references import difference_matrix, gaussian_posterior, matrix_of

SCALE = 0.2
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
on_both_backends = pytest.mark.parametrize("backend", [CPU, TORCH64])


def as_real(array):
    return np.stack([array.real, array.imag]) if np.iscomplexobj(array) else array


def check_posterior(backend, case, *, channels=None, sigma=0.1, spacing=None, observed=None):
    """Arrays have any channels first. `sigma` and `observed` broadcast against the data."""
    rng = np.random.default_rng(1)
    inside = np.pad(np.ones(case.shape, bool), case.margins)
    scene_shape = (channels or 1, 1 + case.is_complex, *inside.shape)

    def measure(scene):
        images = scene[:, 0] + 1j * scene[:, 1] if case.is_complex else scene[:, 0]
        data = np.stack([case.measure(image) for image in images])
        return data if channels else data[0]

    clean = measure(rng.random(scene_shape))
    observed = np.broadcast_to(case.observed if observed is None else observed, clean.shape)
    y = np.where(observed, clean, np.nan)
    forward = matrix_of(lambda scene: as_real(measure(scene)[observed]), scene_shape)
    levels = np.tile(np.broadcast_to(sigma, y.shape)[observed], 1 + np.iscomplexobj(y))

    weights = np.repeat(1 if spacing is None else min(spacing) / np.array(spacing), inside.size)
    rows = difference_matrix(inside.shape) * np.resize(weights, inside.ndim * inside.size)[:, None]
    between = np.eye(channels or 1)
    if channels == 3:
        between = OPPONENT.T @ np.diag(OPPONENT_STRENGTHS**2) @ OPPONENT
    prior = np.kron(np.kron(between, np.eye(scene_shape[1])), rows.T @ rows / SCALE**2)
    mean, precision = gaussian_posterior(forward, as_real(y[observed]), levels, prior)
    kept = np.broadcast_to(inside, scene_shape).ravel()

    problem = case.problem(
        sigma=sigma,
        prior=gi.GaussianGradientPrior(SCALE, spacing=spacing),
        channel_axis=0 if channels else None,
    )
    post = problem.posterior_samples(y, 1024, chains=512, seed=0, backend=backend.name)
    assert post.mean.shape == (channels,) * bool(channels) + case.shape
    draws = post.samples.reshape(1024, channels or 1, 1, -1)
    draws = np.concatenate([draws.real, draws.imag], 2) if case.is_complex else draws
    assert_gaussian(draws, mean[kept], linalg.inv(linalg.inv(precision)[np.ix_(kept, kept)]))


@on_both_backends
@pytest.mark.parametrize("name", CASES)
def test_grey(backend, name):
    check_posterior(backend, CASES[name])


@on_both_backends
@pytest.mark.parametrize("name", ["denoising", "inpainting", "deblurring", "mri", "tomography"])
def test_noise_map(backend, name):
    case = CASES[name]
    shape = case.measure(np.pad(np.zeros(case.shape), case.margins)).shape
    check_posterior(backend, case, sigma=np.random.default_rng(2).uniform(0.03, 0.3, shape))


@pytest.mark.parametrize("backend", [CPU])
@pytest.mark.parametrize("name", [name for name in CASES if name != "matrix"])
def test_colour(backend, name):
    check_posterior(backend, CASES[name], channels=3)


@on_both_backends
@pytest.mark.parametrize("name", ["denoising", "deblurring"])
def test_colour_with_a_noise_level_for_each_channel(backend, name):
    check_posterior(backend, CASES[name], channels=3, sigma=np.reshape([0.05, 0.1, 0.2], (3, 1, 1)))


@on_both_backends
def test_colour_mosaic(backend):
    mosaic = np.arange(35).reshape(5, 7) % 3 == np.arange(3).reshape(3, 1, 1)
    case = Case(partial(gi.InpaintingProblem, mosaic), lambda x: x, (5, 7))
    check_posterior(backend, case, channels=3, observed=mosaic)


@on_both_backends
def test_colour_through_any_operator(backend):
    kernel = np.array([[0.2, 0.5, 0.3]])
    one_channel = partial(ndimage.convolve, weights=kernel)
    matrix = np.kron(np.eye(3), matrix_of(one_channel, (5, 7)))
    case = Case(partial(gi.InverseProblem, matrix, shape=(3, 5, 7)), one_channel, (5, 7))
    check_posterior(backend, case, channels=3)


@on_both_backends
def test_other_channels_are_independent(backend):
    check_posterior(backend, CASES["deblurring"], channels=2)


@on_both_backends
@pytest.mark.parametrize(("shape", "spacing"), [((17,), None), ((3, 4, 5), (2.5, 1, 1))])
def test_signals_and_volumes(backend, shape, spacing):
    kernel = np.random.default_rng(3).random((2,) * len(shape)) / 2 ** (len(shape) - 1)
    problem = partial(gi.DeblurringProblem, kernel, boundary="nearest")
    case = Case(problem, lambda x: ndimage.convolve(x, kernel, mode="nearest"), shape)
    check_posterior(backend, case, spacing=spacing)


@pytest.mark.parametrize("backend", [CPU])
@pytest.mark.parametrize("complex_image", [False, True])
@pytest.mark.parametrize("shape", [(5, 8), (6, 7)])
@pytest.mark.parametrize("axis", [0, 1])
def test_mri_from_whole_lines(backend, shape, axis, complex_image):
    lines = np.isin(np.arange(shape[axis]) - shape[axis] // 2, [-2, 0, 1])
    mask = np.broadcast_to(np.expand_dims(lines, 1 - axis), shape)
    problem = partial(gi.MRIProblem, mask, complex_image=complex_image)
    check_posterior(backend, Case(problem, centred_fft, shape, mask, is_complex=complex_image))


@pytest.mark.parametrize("backend", [CPU])
@pytest.mark.parametrize("name", CASES)
def test_nan_is_unobserved_in_every_problem(backend, name):
    case = CASES[name]
    shape = case.measure(np.pad(np.zeros(case.shape), case.margins)).shape
    is_number = np.arange(np.prod(shape)).reshape(shape) % 5 != 4
    check_posterior(backend, case, observed=case.observed & is_number)


def test_masked_entries_are_unobserved_too():
    y = np.ma.masked_greater(np.random.default_rng(0).integers(256, size=(8, 8), dtype="u1"), 200)
    masked = gi.DenoisingProblem(sigma=20).posterior_samples(y, seed=0)
    stated = gi.InpaintingProblem(~y.mask, sigma=20).posterior_samples(y.data, seed=0)
    np.testing.assert_array_equal(masked.mean, stated.mean)

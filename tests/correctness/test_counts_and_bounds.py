"""Photon noise, bounds and saturation, against quadrature and importance sampling."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pytest
from scipy import ndimage, stats

import glmimaging as gi
from glmimaging.system import count_latents, sharing
from tests.support.backends import CPU, skip_unless_slow_tests_run
from tests.support.monte_carlo import assert_agree, over_chains
from tests.support.references import difference_matrix, matrix_of
from tests.support.tiny_posteriors import by_importance, by_quadrature, draws_of_copies, statistics

KERNEL, SCALE = np.array([0.1, 0.6, 0.3]), 0.5


class Tiny(NamedTuple):
    """Three pixels under total variation, whose scale is `SCALE * level`."""

    y: tuple
    level: float
    log_likelihood: object  # of y and A x
    options: dict


def plain(y, clean):
    return stats.poisson.logpmf(y, clean)


def camera(y, clean):
    return stats.poisson.logpmf((y - 10) / 2, (np.array([1, 2, 0.5]) * (clean - 10) + 1) / 2)


def with_a_gap(y, clean):
    return np.array([1, 0, 1]) * plain(y, clean)


def saturating_counts(least):
    def log_likelihood(y, clean):
        return np.where(y >= least, stats.poisson.logsf(least - 1, clean), plain(y, clean))

    return log_likelihood


def shifted(y, clean):
    """What stands in for read noise of 1.5."""
    return (y + 2.25) * np.log(clean + 2.25) - clean


def gaussian(y, clean):
    return stats.norm.logpdf(y, clean, 0.3)


def saturating_gaussian(y, clean):
    return np.where(y >= 1, stats.norm.logsf(1, clean, 0.3), gaussian(y, clean))


def cauchy(y, clean):
    return stats.cauchy.logpdf(y, clean, 0.3)


COUNTS = {"noise": gi.PhotonNoise()}
CAMERA = gi.PhotonNoise(2, 10, background=1, exposure=np.array([1, 2, 0.5]))
TINY = {
    "0.1 counts": Tiny((0, 1, 0), 0.2, plain, COUNTS | {"bounds": (0, 0.2)}),
    "one count": Tiny((0, 1, 0), 1, plain, COUNTS),
    "no counts": Tiny((0, 0, 0), 1, plain, COUNTS),
    "3 counts": Tiny((1, 6, 2), 3, plain, COUNTS),
    "few and many counts": Tiny((4, 25, 14), 15, plain, COUNTS),
    "1000 counts": Tiny((950, 1080, 1010), 100, plain, COUNTS),
    "a million counts": Tiny((999_000, 1_001_500, 1e6), 3000, plain, COUNTS),
    "camera": Tiny((12, 26, 10), 6, camera, {"noise": CAMERA}),
    "no exposure": Tiny((2, 0, 7), 3, with_a_gap, {"noise": gi.PhotonNoise(exposure=[1, 0, 1])}),
    "read noise": Tiny((-3.1, 4.4, 0.2), 3, shifted, {"noise": gi.PhotonNoise(read_std=1.5)}),
    "bounded counts": Tiny((1, 6, 2), 3, plain, COUNTS | {"bounds": (1, 4)}),
    "3 counts saturate": Tiny((1, 3, 3), 3, saturating_counts(3), COUNTS | {"saturation": 3}),
    "1000 counts saturate": Tiny(
        (950, 1000, 990), 60, saturating_counts(1000), COUNTS | {"saturation": 1000}
    ),
    "one bound": Tiny((-0.4, 0.5, 0.1), 1, gaussian, {"sigma": 0.3, "bounds": (0, None)}),
    "two bounds": Tiny((-0.4, 0.9, 0.1), 1, gaussian, {"sigma": 0.3, "bounds": (0, 0.5)}),
    "far beyond a bound": Tiny((3, 4, 2), 1, gaussian, {"sigma": 0.3, "bounds": (None, 1)}),
    "saturated": Tiny((0.7, 1, 1.2), 1, saturating_gaussian, {"sigma": 0.3, "saturation": 1}),
    "saturated and bounded": Tiny(
        (0.2, 1, 1), 1, saturating_gaussian, {"sigma": 0.3, "saturation": 1, "bounds": (0, 1.5)}
    ),
    "bounded with outliers": Tiny(
        (-0.4, 2, 0.1), 1, cauchy, {"sigma": 0.3, "noise": "student-t", "bounds": (0, 1)}
    ),
}
# The plain code is slow on so few pixels, so other backends take all cases only in a slow run.
QUICK = {
    "torch": [("0.1 counts", False), ("few and many counts", True), ("two bounds", True)],
    "triton": [("two bounds", False)],
}


@cache
def reference(name, is_blurred):
    y, level, log_likelihood, options = TINY[name]
    blur = partial(ndimage.convolve1d, weights=KERNEL if is_blurred else [1.0])

    def log_density(x):
        prior = -np.abs(np.diff(x)).sum(axis=-1) / (SCALE * level)
        return prior + log_likelihood(np.array(y), blur(x)).sum(axis=-1)

    reach = 10 * level + 25 * np.sqrt(max(*y, 1) * ("sigma" not in options))
    least = max(getattr(options.get("noise"), "offset", -np.inf), min(y) - reach)
    low, high = options.get("bounds", (None, None))
    return by_quadrature(log_density, least if low is None else low, high or max(y) + reach)


def check_against_quadrature(backend, name, is_blurred, copies=1024):
    y, level, _, options = TINY[name]
    options = options | {"prior": gi.TVPrior(SCALE), "data_range": level, "channel_axis": 0}
    problem = gi.DenoisingProblem(**options)
    if is_blurred:
        problem = gi.DeblurringProblem(KERNEL, boundary="reflect", **options)
    burn_in = 48 if "saturation" in options else 16  # only the prior holds a saturated pixel
    draws = draws_of_copies(backend, problem, y, copies, burn_in=burn_in)
    low, high = options.get("bounds", (getattr(options.get("noise"), "offset", None), None))
    np.testing.assert_array_equal(draws, draws.clip(-np.inf if low is None else low, high))
    centre, spread, exact = reference(name, is_blurred)
    assert_agree(over_chains(statistics((draws - centre) / spread)), exact)


@pytest.mark.parametrize("is_blurred", [False, True], ids=["sharp", "blurred"])
@pytest.mark.parametrize("name", TINY)
def test_three_pixels_agree_with_quadrature(backend, name, is_blurred):
    if backend.name != "cpu" and (name, is_blurred) not in QUICK[backend.name]:
        skip_unless_slow_tests_run()
    check_against_quadrature(backend, name, is_blurred)


@pytest.mark.parametrize("name", ["one count", "3 counts"])
@pytest.mark.parametrize("backend", [CPU])
def test_few_counts_are_right_without_sharing_too(backend, name, monkeypatch):
    monkeypatch.setattr(sharing, "MOST_SHARED", 0)
    check_against_quadrature(backend, name, is_blurred=True, copies=4096)


@pytest.mark.parametrize("backend", [CPU])
def test_a_basin_that_is_too_shallow_is_caught(backend, monkeypatch):
    monkeypatch.setattr(sharing, "MOST_SHARED", 0)
    monkeypatch.setattr(count_latents, "BARRIER", 0.5)
    with pytest.raises(AssertionError, match="standard errors off"):
        check_against_quadrature(backend, "3 counts", is_blurred=True, copies=4096)


FILTERS = np.array([[[1.0, -1], [0, 0]], [[1, 0], [-1, 0]], [[1, -1], [-1, 1]]])
PSF = np.array([[0.5, 0.2], [0, 0.3]])


@pytest.mark.parametrize(
    ("prior", "boundary"), [("differences", "circular"), ("filters", "constant")]
)
@pytest.mark.parametrize("backend", [CPU])
def test_six_pixels_agree_with_importance_sampling(backend, boundary, prior):
    y, weights, stds = np.array([[0, 3, 1], [16, 5, 0]]), np.array([0.5, 0.5]), np.array([0.4, 1])
    if prior == "differences":
        rows, prior = difference_matrix(y.shape, "free"), gi.GMMGradientPrior(weights, stds)
    else:
        rows = matrix_of(lambda x: [ndimage.correlate(x, f) for f in FILTERS], y.shape)
        prior = gi.FieldOfExpertsPrior(FILTERS, weights, stds)
    mode = "wrap" if boundary == "circular" else boundary
    blur = matrix_of(partial(ndimage.convolve, weights=PSF, mode=mode), y.shape)

    def log_density(x):
        experts = stats.norm.pdf((x @ rows.T / 5)[..., None], scale=stds) @ weights
        counts = stats.poisson.logpmf(y.ravel(), x @ blur.T + 0.3)
        return np.log(experts + 1e-300).sum(axis=-1) + counts.sum(axis=-1)

    options = {"prior": prior, "data_range": 5, "channel_axis": 0, "boundary": boundary}
    problem = gi.DeblurringProblem(PSF, noise=gi.PhotonNoise(background=0.3), **options)
    draws = draws_of_copies(backend, problem, y, 64, chains=16)
    centre, spread, exact = by_importance(log_density, draws[:, -1])
    assert_agree(over_chains(statistics((draws - centre) / spread)), exact)

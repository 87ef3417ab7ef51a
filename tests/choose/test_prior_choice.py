"""Each kind of scene gets its prior, and an adapted one is the density that it says."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

import glmimaging as gi
from glmimaging.choose.points import Detector, find_points
from tests.support.monte_carlo import assert_agree, assert_gaussian, over_chains
from tests.support.scenes import photograph, sky

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
SHAPE = (5, 6)


def small_prior():
    """With its precision matrix, from its definition."""
    rng = np.random.default_rng(0)
    stds, peaks = 2.0 ** rng.integers(-3, 1, (6, *SHAPE)), np.zeros(SHAPE)
    peaks[2, 3] = 2
    slopes = [[((0, 0), -1), (step, 1)] for step in [(1, 0), (0, 1)]]
    curvatures = [
        [((-a, -b), 1 / n), ((0, 0), -2 / n), ((a, b), 1 / n)]
        for a, b, n in [(1, 0, 1), (0, 1, 1), (1, 1, 2), (1, -1, 2)]
    ]
    precision = np.zeros((peaks.size, peaks.size))
    for taps, own in zip(slopes + curvatures, stds, strict=True):
        for y, x in np.ndindex(SHAPE):
            if all(0 <= y + a < SHAPE[0] and 0 <= x + b < SHAPE[1] for (a, b), _ in taps):
                row = np.zeros(SHAPE)
                for (a, b), tap in taps:
                    row[y + a, x + b] = tap
                precision += np.outer(row, row) / (own[y, x] ** 2 + np.sum((row * peaks) ** 2))
    return gi.AdaptedPrior(SHAPE, stds, peaks=peaks), precision


def test_the_posterior_is_the_dense_one():
    prior, precision = small_prior()
    y, precision = np.random.default_rng(1).random(SHAPE), precision + np.eye(30) / 0.2**2
    mean = np.linalg.solve(precision, y.ravel() / 0.2**2)
    post = gi.DenoisingProblem(sigma=0.2, prior=prior).posterior_samples(y, 512, chains=512, seed=0)
    assert_gaussian(post.samples, mean, precision)

    # Bounds that never bind make the pixel updates sample the same posterior.
    bounded = gi.DenoisingProblem(sigma=0.2, prior=prior, bounds=(-9, 9))
    post = bounded.posterior_samples(y, 1024, chains=256, burn_in=20, seed=0)
    draws = post.to_arviz().posterior["x"].values.reshape(256, -1, 30)
    assert_agree(over_chains(draws), mean)
    assert_agree(over_chains((draws - mean) ** 2), np.diag(np.linalg.inv(precision)))


def test_a_smooth_image_gets_a_prior_that_beats_the_default_and_can_be_saved(tmp_path):
    x = 8 * ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(64, 64)), 12)
    y = gi.DenoisingProblem(sigma=0.08).simulate(x, seed=0)
    post, default = (
        gi.DenoisingProblem(sigma=0.08, prior=prior).posterior_samples(y, 64, seed=0)
        for prior in ("auto", None)
    )
    assert isinstance(post.prior, gi.NetworkPrior)
    assert post.psnr(x) > default.psnr(x) + 1.5
    assert np.mean(np.abs(post.mean - x) < 1.645 * post.std) > 0.85

    post.save(tmp_path / "result.npz")
    gi.load(tmp_path / "result.npz").prior.save(tmp_path / "prior.json")
    saved = gi.DenoisingProblem(sigma=0.08, prior=gi.load(tmp_path / "prior.json"))
    np.testing.assert_array_equal(saved.posterior_samples(y, 64, seed=0).mean, post.mean)


def test_an_adapted_prior_can_be_saved_and_belongs_to_its_scene(tmp_path):
    prior, y = small_prior()[0], np.random.default_rng(1).random(SHAPE)
    prior.save(tmp_path / "prior.json")
    own, saved = (
        gi.DenoisingProblem(sigma=0.2, prior=each)
        for each in (prior, gi.load(tmp_path / "prior.json"))
    )
    means = (each.posterior_samples(y, 8, burn_in=2, seed=0).mean for each in (own, saved))
    np.testing.assert_array_equal(*means)
    with pytest.raises(ValueError, match=r"belongs to a scene of shape \(5, 6\)"):
        saved.posterior_samples(y[1:])


def holed(side):
    return np.pad(np.zeros((side, side), bool), 32 - side // 2, constant_values=True)


@pytest.mark.parametrize(
    ("kind", "arguments", "sigma", "chosen"),
    [
        (gi.DenoisingProblem, (), 0.05, gi.PatchMixturePrior),
        (gi.DeblurringProblem, (gi.gaussian_kernel(1.0),), 0.005, gi.PatchMixturePrior),
        (gi.SuperResolutionProblem, (2,), 0.01, gi.PatchMixturePrior),
        (gi.InpaintingProblem, (holed(6),), 0.05, gi.PatchMixturePrior),
        (gi.InpaintingProblem, (holed(20),), 0.05, gi.FieldOfExpertsPrior),
        (gi.MRIProblem, (np.ones((64, 64), bool),), 0.05, gi.GMMGradientPrior),
    ],
)
def test_a_photograph_gets_the_best_prior_that_suits(kind, arguments, sigma, chosen):
    problem = kind(*arguments, sigma=sigma, prior="auto")
    y = problem.simulate(photograph(64), seed=0)
    assert type(problem.plan(y).prior) is gi.NetworkPrior
    # Only chains give an interval for sigma.
    assert type(kind(*arguments, sigma="auto", prior="auto").plan(y).prior) is chosen


def test_a_large_photograph_gets_a_quicker_prior(monkeypatch):
    monkeypatch.setattr("glmimaging.choose.shipped.MOST_VALUES_FOR_PATCHES", 64 * 63)
    problem = gi.DeblurringProblem(gi.gaussian_kernel(1.0), sigma="auto", prior="auto")
    y = gi.DeblurringProblem(problem.kernel, sigma=0.05).simulate(photograph(64), seed=0)
    assert isinstance(problem.plan(y).prior, gi.FieldOfExpertsPrior)
    monkeypatch.setattr("glmimaging.choose.shipped.MOST_VALUES_FOR_FILTERS", 64 * 63)
    prior = problem.plan(y).prior
    assert isinstance(prior, gi.GMMGradientPrior)


def test_texture_that_the_noise_hides_widens_the_intervals():
    x = np.random.default_rng(1).normal(photograph(96), 0.04)
    y = gi.DenoisingProblem(sigma=0.1).simulate(x, seed=0)
    adapted, shipped = (
        gi.DenoisingProblem(sigma=0.1, prior=prior).posterior_samples(y, 64, burn_in=16, seed=0)
        for prior in ("auto", gi.PatchMixturePrior())
    )
    covers = [np.mean(np.abs(post.mean - x) < 1.645 * post.std) for post in (adapted, shipped)]
    assert covers[1] < 0.85 < covers[0] < 0.95


def test_faint_spots_that_the_noise_hides_are_not_taken_for_points():
    spots = np.zeros((96, 96))
    spots[*np.random.default_rng(0).integers(8, 88, (2, 20))] = 70
    x = 5 + ndimage.gaussian_filter(spots, 2)
    problem = gi.DenoisingProblem(sigma=1, prior="auto", data_range="auto", bounds=(0, None))
    post = problem.posterior_samples(problem.simulate(x, seed=0), 64, seed=0)
    # A pixel that is left free keeps all of its noise.
    assert post.std[4:-4, 4:-4].max() < 0.7


def test_bright_fibres_among_faint_counts_are_not_flattened():
    rows, columns = np.mgrid[:64, :64]
    x = 0.2 + 20 * np.exp(-((np.hypot(rows - 30, columns - 30) - 20) ** 2))
    problem = gi.DenoisingProblem(noise="photon", prior="auto")
    y = problem.simulate(x, seed=0)
    with warnings.catch_warnings(action="ignore", category=gi.ModelWarning):
        assert np.std(problem.posterior_samples(y, 64, seed=0).mean - x) < np.std(y - x)


def test_highlights_that_run_together_are_not_taken_for_stars():
    def are_points(x):
        y, sigma = np.random.default_rng(0).normal(x, 0.05), np.full(x.shape, 0.05)
        return find_points(Detector(y, sigma**2, 0 * y, None), is_blurred=False, share=0.6)

    crowded, generator = np.zeros((96, 96)), np.random.default_rng(0)
    crowded[*generator.integers(96, size=(2, 100))] = 3 + 3 * generator.pareto(1, 100)
    assert are_points(ndimage.gaussian_filter(crowded, 0.8))
    foliage = np.zeros((96, 96))
    foliage[24:72, 24:72] = generator.exponential(0.3, (48, 48)) ** 2
    assert not are_points(foliage)


def test_stars_keep_their_flux():
    x, places = sky()
    problem = gi.DeblurringProblem(gi.gaussian_kernel(1.5), sigma=1.5, prior="auto", data_range=200)
    post = problem.posterior_samples(problem.simulate(x, seed=0), 64, seed=0)
    for row, column in places:
        aperture = np.s_[..., row - 2 : row + 3, column - 2 : column + 3]
        fluxes = post.samples[aperture].sum(axis=(1, 2))
        assert abs(fluxes.mean() - x[aperture].sum()) < 4 * fluxes.std() < 80
    assert post.mean[20:28, :20].std() < 0.3


@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
@pytest.mark.parametrize("y", [np.ones((30, 30)), np.zeros((30, 30), np.uint8), np.arange(5.0)])
def test_data_that_shows_nothing_still_runs(y):
    problem = gi.DenoisingProblem(noise="auto", prior="auto", data_range="auto")
    post = problem.posterior_samples(y, 8, burn_in=4, seed=0)
    np.testing.assert_allclose(post.mean, y, atol=0.3)


@pytest.mark.parametrize("stds", ["not base64!", "eJwDAAAAAAE=", np.ones((5, *SHAPE))])
def test_faulty_maps_are_refused(stds):
    with pytest.raises(ValueError, match=r"stds .* \(6, 5, 6\)"):
        gi.AdaptedPrior(SHAPE, stds)


def test_a_large_field_of_stars_is_told_from_a_large_photograph():
    problem = gi.DeblurringProblem(gi.gaussian_kernel(1.5), sigma=1.5, prior="auto")
    scenes = {
        gi.AdaptedPrior: np.tile(sky()[0], (5, 5)),
        gi.NetworkPrior: np.tile(200 * photograph(64), (5, 5)),
    }
    for kind, x in scenes.items():
        assert type(problem.plan(problem.simulate(x, seed=0)).prior) is kind

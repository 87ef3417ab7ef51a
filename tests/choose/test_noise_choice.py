"""The noise that is found is the one that was simulated."""

import numpy as np
import pytest
from scipy import ndimage, signal

import glmimaging as gi
from glmimaging.choose import likelihood_under
from glmimaging.observation.colour import OPPONENT_TO_RGB
from tests.support.observations import observed
from tests.support.scenes import cells, photograph


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def chosen(y, kind=gi.DenoisingProblem, **options):
    return kind(prior=gi.TVPrior(), **options).plan(y)


def grain(rng, shape, width):
    noise = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return noise / noise.std()


def camera(rng, gain=2.0, offset=100.0, read_std=3.0):
    photons = rng.poisson(1 + 80 * cells(256))
    return offset + gain * photons + read_std * rng.normal(size=photons.shape)


@pytest.mark.parametrize("scene", [photograph(), cells()], ids=["photograph", "cells"])
@pytest.mark.parametrize("sigma", [0.04, 0.2])
@pytest.mark.parametrize("unit", [1, 1e-9, 4e4])
def test_white_noise_in_any_units(rng, scene, sigma, unit):
    plan = chosen(unit * (50 + rng.normal(scene, sigma)))
    assert (plan.noise.name, plan.found[:2]) == ("gaussian", ["noise", "sigma"])
    assert plan.sigma == pytest.approx(unit * sigma, rel=0.07)


def test_clipping_is_not_taken_for_photons(rng):
    plan = chosen(rng.normal(255 * photograph(), 25).clip(0, 255).astype(np.uint8))
    assert (plan.noise.name, plan.sigma) == ("gaussian", pytest.approx(25, rel=0.08))


@pytest.mark.parametrize("shape", [(4000,), (24, 24, 24)])
def test_signals_and_volumes(rng, shape):
    plan = chosen(rng.normal(ndimage.gaussian_filter(rng.random(shape), 3) * 10, 0.1))
    assert plan.sigma == pytest.approx(0.1, rel=0.07)


def test_channels_get_their_own_levels(rng):
    y = rng.normal(cells()[..., None], [0.05, 0.2])
    np.testing.assert_allclose(chosen(y, channel_axis=-1).sigma, [[[0.05, 0.2]]], rtol=0.06)


@pytest.mark.parametrize("peak", [0.3, 5, 1e5])
def test_plain_counts(rng, peak):
    plan = chosen(rng.poisson(peak * (0.05 + cells())))
    assert type(plan.noise) is gi.PhotonNoise
    assert (plan.noise.gain, plan.noise.offset, plan.noise.read_std) == (1, 0, 0)
    assert plan.sigma is None


@pytest.mark.parametrize(
    "given", [{}, {"gain": 2}, {"offset": 100}, {"read_std": 3}, {"offset": 100, "read_std": 3}]
)
def test_gain_offset_and_read_noise(rng, given):
    stated = gi.PhotonNoise(**dict.fromkeys(["gain", "offset", "read_std"], "auto") | given)
    noise = chosen(camera(rng), noise=stated).noise
    assert noise.gain == pytest.approx(2, rel=0.05)
    assert (noise.offset, noise.read_std) == pytest.approx((100, 3), abs=1)


def test_a_camera_in_denoising_gets_a_map_of_its_true_variance(rng):
    y = camera(rng)
    plan = chosen(y)
    assert (plan.noise.name, plan.noise.gaussian_limit) == ("photon", True)
    ratios = likelihood_under(plan, observed(y)).level ** 2 / (4 * (1 + 80 * cells(256)) + 9)
    assert np.quantile(ratios, [0.1, 0.9]) == pytest.approx([1.05, 1.05], abs=0.3)


def test_blurred_channels_with_unlike_gains_get_a_map(rng):
    gains, photons = np.array([1.5, 6.0]), np.dstack([5 + 80 * cells()] * 2)
    y = 100 + gains * rng.poisson(photons)
    plan = chosen(y, gi.DeblurringProblem, kernel=gi.gaussian_kernel(1.0), channel_axis=-1)
    ratios = plan.sigma / (gains * np.sqrt(photons))
    assert np.median(ratios, axis=(0, 1)) == pytest.approx([1, 1], abs=0.1)


def test_the_jagged_wall_of_a_ball_does_not_hide_its_photons(rng):
    ball = np.linalg.norm(np.indices((24, 24, 24)) - 11.5, axis=0) < 7
    plan = chosen(rng.normal(100 + 2 * rng.poisson(2 + 60 * ball), 2))
    assert plan.noise.gain == pytest.approx(2, rel=0.2)


def test_saturation_is_found(rng):
    assert chosen(camera(rng).clip(max=150)).saturation == 150


def test_a_gain_that_does_not_show_is_refused(rng):
    with pytest.raises(ValueError, match="gain cannot be found"):
        chosen(rng.normal(cells(), 0.1), noise=gi.PhotonNoise("auto", "auto", "auto"))


@pytest.mark.parametrize("width", [0.6, 0.8, 1.3])
def test_grain(rng, width):
    plan = chosen(photograph() + 0.08 * grain(rng, (128, 128), width))
    assert plan.noise.width == pytest.approx(width, rel=0.12)
    assert plan.sigma == pytest.approx(0.08, rel=0.15)


def test_the_level_of_grain_whose_width_is_given(rng):
    y = photograph() + 0.08 * grain(rng, (128, 128), 0.8)
    assert chosen(y, noise=gi.CorrelatedNoise(0.8)).sigma == pytest.approx(0.08, rel=0.1)


def test_grain_in_the_colours_alone(rng):
    planes = [0.1 * rng.normal(size=(128, 128)), *(0.04 * grain(rng, (128, 128), 1) for _ in "ab")]
    y = photograph()[..., None] + np.stack(planes, axis=-1) @ OPPONENT_TO_RGB.T
    plan = chosen(y, channel_axis=-1)
    assert plan.noise.width == pytest.approx([0, 1, 1], abs=0.1)
    assert plan.sigma * np.array(plan.noise.levels) == pytest.approx([0.1, 0.04, 0.04], 0.1)


def test_missing_pixels(rng):
    y = rng.normal(cells(), 0.1)
    y[20:50, 30:90] = np.nan
    assert chosen(y).sigma == pytest.approx(0.1, rel=0.06)


def test_only_an_inexact_kernel_raises_the_noise(rng):
    kernel = gi.disk_kernel(3)
    y = rng.normal(signal.convolve(photograph(), kernel, "valid"), 0.002)
    wrong = kernel * rng.uniform(0.2, 1.8, kernel.shape)

    def sigma(stated, **options):
        return chosen(y, gi.DeblurringProblem, kernel=stated / stated.sum(), **options).sigma

    assert sigma(kernel) == pytest.approx(0.002, rel=0.15)
    assert sigma(wrong) == sigma(wrong, noise="gaussian") > 0.003
    assert sigma(wrong, noise="gaussian", sigma="auto") == "auto"


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
def test_the_check_allows_for_what_an_inexact_kernel_added(rng, monkeypatch):
    raising = "glmimaging.choose.noise.sigma_with_kernel_error"
    monkeypatch.setattr(raising, lambda planes, kernel, sigma: 3 * sigma)
    kernel = gi.gaussian_kernel(2.0)
    y = rng.normal(signal.convolve(photograph(), kernel, "valid"), 0.01)
    check = gi.DeblurringProblem(kernel, prior=gi.TVPrior()).posterior_samples(y, 32, seed=0).check
    assert check.passed
    assert "inexact kernel" in check.message


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
def test_a_sigma_that_was_only_found_too_large_fails_the_check(rng, monkeypatch):
    monkeypatch.setattr("glmimaging.noise.gaussian.white_sigma", lambda *_: 0.03)
    kernel = gi.gaussian_kernel(2.0)
    y = rng.normal(signal.convolve(photograph(), kernel, "valid"), 0.01)
    problem = gi.DeblurringProblem(kernel, noise="auto", prior=gi.TVPrior())
    with pytest.warns(gi.ModelWarning, match="noise of only"):
        post = problem.posterior_samples(y, 32, seed=0)
    assert "inexact kernel" not in post.check.message


@pytest.mark.parametrize("unit", [1e-8, 1, 3000])
def test_the_span_ignores_a_pedestal_and_hot_pixels(rng, unit):
    y = unit * rng.normal(7 + cells(), 0.03)
    y[rng.random(y.shape) < 1e-3] = 90 * unit
    plan = chosen(y, noise="gaussian", data_range="auto")
    assert plan.data_range == pytest.approx(unit, rel=0.15)


def test_the_span_of_an_image_behind_a_transform():
    mask = np.ones((128, 128), bool)
    y = gi.DCTInpaintingProblem(mask, sigma=1).simulate(500 * cells(), seed=0)
    plan = chosen(y, gi.DCTInpaintingProblem, mask=mask, data_range="auto")
    assert plan.data_range == pytest.approx(500, rel=0.15)

"""Scans through `restore` with no flags, against the exact line integrals of ellipses."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import glmimaging as gi
from glmimaging.instruments import prepare_tomography
from glmimaging.operators import Radon
from tests.support.instruments import detector_sinogram, ellipse_image, ellipse_sinogram
from tests.support.plans import plan_of

ANGLES, PHOTONS = np.arange(0, 180, 3.0), 5000
CLEAN, TRUTH = detector_sinogram(40, ANGLES, 48, 24) / 30, np.pad(ellipse_image(40), 4) / 30


def light(sinogram):
    return np.random.default_rng(0).poisson(PHOTONS * np.exp(-sinogram.T)) / PHOTONS


def decibels(mean, truth):
    return 10 * np.log10(truth.max() ** 2 / np.mean((mean - truth) ** 2))


@pytest.fixture(scope="module")
def fair():
    post = gi.restore(light(CLEAN), "tomography")
    assert post.check.passed
    return decibels(post.mean, TRUTH)


def test_one_negative_transmission_costs_nothing(fair):
    values = light(CLEAN)
    values[5, 20] = -0.002
    assert decibels(gi.restore(values, "tomography").mean, TRUTH) > max(fair - 0.2, 28)


def test_a_beam_that_is_dimmer_than_its_flats_adds_no_attenuation(fair):
    post = gi.restore(0.9 * light(CLEAN), "tomography", flats=np.ones(48))
    assert post.mean[TRUTH > 0].sum() == pytest.approx(TRUTH.sum(), rel=0.02)
    assert decibels(post.mean, TRUTH) > fair - 0.5


@pytest.mark.parametrize(("side", "spread_of_gains"), [(64, 0), (88, 0), (64, 0.02)])
def test_an_object_that_is_wider_than_the_detector_is_right_and_covered(side, spread_of_gains):
    values = light(detector_sinogram(side, ANGLES, 40, 20) * 1.6 / side)
    values *= np.random.default_rng(1).normal(1, spread_of_gains, 40)
    post = gi.restore(values, "tomography", flats=np.ones(40))
    size = len(post.mean)
    truth = ellipse_image(side) * 1.6 / side
    truth = np.roll(np.pad(truth, 20), size // 2 - side // 2 - 20, (0, 1))[:size, :size]
    is_seen = np.hypot(*np.indices(truth.shape) - size // 2) < 18
    is_covered = np.abs(post.mean - truth) < 1.645 * post.std
    assert decibels(post.mean[is_seen], truth[is_seen]) > 25
    assert min(is_covered[is_seen].mean(), is_covered[~is_seen].mean()) > 0.8
    assert np.mean(((post[:32] - post.mean) / post.std) ** 2) == pytest.approx(1, abs=0.4)


def test_a_faint_object_far_from_a_dense_one_stays_in_the_image():
    ellipses = [(1, 0, 0, 0.31, 0.31, 0), (0.1, 0, 0.83, 0.06, 0.06, 0)]
    clean = ellipse_sinogram(384, ANGLES[::3], np.arange(384) - 192, ellipses=ellipses) / 60
    plan = plan_of(np.random.default_rng(0).normal(clean, 0.002), "tomography")
    assert plan.size / 2 > (0.83 + 0.06) * 192


def test_a_wedge_of_unseen_directions_is_left_to_the_chains():
    assert isinstance(plan_of(CLEAN, "tomography", prior="auto").prior, gi.NetworkPrior)
    with pytest.warns(UserWarning, match="wedge"):
        plan = plan_of(CLEAN[:, :30], "tomography", angles=ANGLES[:30], prior="auto")
    assert not isinstance(plan.prior, gi.NetworkPrior)


def test_the_errors_of_draws_are_no_larger_than_the_noise_in_sums_of_rays():
    """The data alone knows any sum of rays to within its noise, so the posterior must too."""
    angles, side = np.arange(0, 180, 1.5), 128
    operator = Radon(angles, (side, side), detectors=side)
    problem = gi.TomographyProblem(angles, sigma=0.3, prior=gi.NetworkPrior())
    post = problem.posterior_samples(problem.simulate(ellipse_image(side), seed=0), 3, seed=0)
    errors = operator((post.samples - post.mean).astype(np.float32)) / 0.3
    sums = errors.reshape(3, side // 8, 8, -1, 8).sum(axis=(2, 4)) / 8
    assert 0.15 < np.mean(sums**2) < 1
    assert post.check.passed


def test_correlated_noise_raises_sigma_towards_that_of_its_sums():
    angles = np.arange(0, 360, 2.0)
    clean = detector_sinogram(48, angles, 64, 32) / 30
    white = np.random.default_rng(0).normal(0, 0.02, clean.shape)
    smooth = gaussian_filter(white, 1.0, mode="wrap")
    for noise, least, most in ((white, 0.95, 1.15), (smooth * 0.02 / smooth.std(), 1.7, 2.05)):
        _, arguments = prepare_tomography(clean + noise, angles, sigma=0.02, remove_rings=False)
        assert least < np.median(arguments["sigma"]) / 0.02 < most


@pytest.mark.parametrize("fault", ["scatter", "hardening", "a sample that slips"])
def test_shadows_that_are_too_shallow_are_named_and_other_faults_are_not(fault):
    rods = [(4, 0.5, 0, 0.2, 0.2, 0), (3, -0.4, 0.3, 0.2, 0.2, 0), (3, -0.1, -0.5, 0.2, 0.2, 0)]
    angles = np.arange(0, 360, 3.0)
    clean = gaussian_filter(ellipse_sinogram(56, angles, np.arange(64) - 32, ellipses=rods), (1, 0))
    clean *= 4 / clean.max()
    sinogram = {
        "scatter": -np.log(0.92 * np.exp(-clean) + 0.08),
        "hardening": -np.log((np.exp(-1.6 * clean) + np.exp(-0.4 * clean)) / 2),
        "a sample that slips": np.where(angles % 90 < 45, np.roll(clean, 1, 0), clean),
    }[fault]
    with pytest.warns(gi.ModelWarning):
        post = gi.restore(light(sinogram), "tomography", angles=angles)
    assert ("deepest shadows" in post.check.message) == (fault != "a sample that slips")

"""Preparing sinograms, against the exact line integrals of ellipses."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import glmimaging as gi
from glmimaging.instruments import find_rotation_axis, line_integrals, prepare_tomography
from tests.support.instruments import camera_counts, detector_sinogram, ellipse_image

ANGLES = np.arange(0, 180, 6.0)
CLEAN = detector_sinogram(48, ANGLES, 64, 28.3) / 40


def noisy(clean, sigma=0.01):
    return clean + np.random.default_rng(0).normal(0, sigma, clean.shape)


@pytest.mark.parametrize("frames", [8, 1])
@pytest.mark.parametrize("gain", [0.3, 12])
def test_line_integrals_have_the_stated_noise(gain, frames):
    clean = detector_sinogram(200, ANGLES, 256, 128).T / 80
    counts, flats, darks = camera_counts(clean, gain=gain)
    sinogram, sigma = line_integrals(counts, flats[:frames], darks)
    errors = (sinogram - clean) / sigma
    for part in (clean < 0.5, clean > 1.5):
        assert errors[part].std() == pytest.approx(1, abs=0.15)


def test_dead_pixels_and_starved_rays_are_unobserved():
    counts, flats, darks = camera_counts(CLEAN.T)
    flats[:, 5], counts[3, 30] = 100, 99
    sinogram, sigma = line_integrals(counts, flats, darks)
    assert np.isnan(sinogram).sum() == len(ANGLES) + 1
    y, arguments = prepare_tomography(sinogram, ANGLES, sigma=sigma)
    assert np.array_equal(np.isnan(y), np.isnan(sinogram.T))
    assert np.isfinite(arguments["sigma"]).all()
    with pytest.raises(ValueError, match="swapped"):
        line_integrals(counts, darks, flats)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("side", [80, 140], ids=["in view", "wider than the detector"])
def test_the_axis_is_found(side, seed):
    rng = np.random.default_rng(seed)
    axis, distance = rng.uniform(40, 56), 300 if seed % 4 == 0 else None
    span = 360 if distance or seed % 2 else 180
    angles = rng.uniform(0, 90) + np.linspace(0, span, rng.integers(40, 120), endpoint=False)
    sinogram = noisy(detector_sinogram(side, angles, 96, axis, distance), 0.3)
    found = find_rotation_axis(sinogram, angles, source_distance=distance)
    assert found == pytest.approx(axis, abs=0.3)


def test_an_axis_that_the_views_cannot_tell_is_not_made_up():
    angles = np.arange(0, 60, 2.0)
    sinogram = noisy(detector_sinogram(48, angles, 64, 31.5, 200))
    with pytest.warns(UserWarning, match="wedge"), pytest.warns(match="taken to be at the middle"):
        assert prepare_tomography(sinogram, angles, source_distance=200)[1]["rotation_axis"] == 31.5


@pytest.mark.parametrize(("sign", "bounds"), [(1, (0, None)), (-1, None)])
def test_a_missing_wedge_is_named_and_a_positive_object_is_kept_so(sign, bounds):
    with pytest.warns(UserWarning, match="wedge of 96 degrees"):
        found = prepare_tomography(sign * noisy(CLEAN[:, :15]), ANGLES[:15], rotation_axis=28.3)
    assert found[1].get("bounds") == bounds
    assert "bounds" not in prepare_tomography(noisy(CLEAN), ANGLES)[1]


@pytest.mark.parametrize("angles", [ANGLES, None], ids=["angles given", "angles found"])
@pytest.mark.parametrize("order", [(0, 1), (1, 0), *permutations(range(3))])
def test_any_layout_gives_one_model(order, angles):
    values = noisy(CLEAN if len(order) == 2 else np.stack([CLEAN, 0.5 * CLEAN, 0.8 * CLEAN]))
    y, arguments = prepare_tomography(values.transpose(order), angles)
    assert_allclose(y, values)
    assert_allclose(arguments["angles"], ANGLES)
    assert arguments["rotation_axis"] == pytest.approx(28.3, abs=0.1)


def test_a_whole_turn_is_told_from_half_of_one():
    arguments = prepare_tomography(noisy(detector_sinogram(48, 2 * ANGLES, 64, 30), 0.1))[1]
    assert_allclose(arguments["angles"], 2 * ANGLES)


@pytest.mark.parametrize("distance", [None, 400])
def test_binning_keeps_the_axis_at_the_centre_and_the_units_to_a_pixel(distance):
    angles = np.arange(0, 360, 9.0)
    fine = noisy(detector_sinogram(96, angles, 131, 60.2, distance), 0.3)
    y, arguments = prepare_tomography(fine, angles, source_distance=distance, size=32)
    expected = gi.TomographyProblem(**arguments | {"sigma": 1e-9}).simulate(
        4 * np.pad(ellipse_image(24), 4), seed=0
    )
    assert np.linalg.norm(y - expected) < 0.03 * np.linalg.norm(y)


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
def test_three_slices_are_not_colours():
    values = noisy(np.stack([CLEAN, 0 * CLEAN, CLEAN]))
    y, arguments = prepare_tomography(values, ANGLES, binning=4)
    post = gi.TomographyProblem(**arguments, prior=gi.TVPrior()).posterior_samples(
        y, 32, burn_in=10, seed=0
    )
    assert np.abs(post.mean[1]).mean() < 0.03 * post.mean[0].max()


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"angles": ANGLES[:7]}, "but 7 are given"),
        ({"layout": "rows,columns"}, "in some order"),
        ({"binning": 10**9}, "binning of 64 detectors must be at most 16"),
        ({"size": 10**9}, "size must be at most"),
        ({"size": 5000}, "must be at most 128"),
        ({"rotation_axis": -3}, "from 0 to 63"),
        ({"sigma": np.ones(7)}, "sigma has shape"),
    ],
)
def test_refusals(given, cause):
    with pytest.raises(ValueError, match=cause):
        prepare_tomography(noisy(CLEAN), **given)


def test_air_that_is_tilted_does_not_move_the_axis():
    sinogram = noisy(detector_sinogram(40, ANGLES, 128, 60.3))
    tilt = 0.02 * sinogram.max() * np.linspace(0, 1, 128)[:, None]
    assert find_rotation_axis(sinogram + tilt, ANGLES) == pytest.approx(60.3, abs=0.05)


def test_a_large_image_leaves_out_the_air_unless_its_size_is_given():
    angles = np.arange(0, 180, 22.5)
    values = noisy(detector_sinogram(280, angles, 500, 240.0), 0.3)
    reach = np.abs(np.flatnonzero(values.max(axis=1) > 3) - 240).max()
    assert 2 * reach < prepare_tomography(values, angles)[1]["shape"][0] < 2.6 * reach
    assert prepare_tomography(values, angles, size=500)[1]["shape"] == (500, 500)


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
def test_pixel_means_are_nearer_to_those_of_a_real_object():
    y, arguments = prepare_tomography(noisy(detector_sinogram(24, ANGLES, 32, 15.4), 0.1), ANGLES)
    means, centres = (
        gi.TomographyProblem(**arguments | {"pixel_means": wanted}).posterior_samples(
            y, 16, chains=1, burn_in=4, seed=0, moments="rao-blackwell"
        )
        for wanted in (True, False)
    )
    weights = np.outer([0.1, 0.8, 0.1], [0.1, 0.8, 0.1])[None]
    expected = ndimage.convolve(centres.samples, weights, mode="nearest")
    assert_allclose(means.samples, expected, atol=1e-4)
    assert_allclose(means.std, expected.std(axis=0, ddof=1), atol=1e-4)
    truth = np.pad(ellipse_image(24), 4)
    assert np.linalg.norm(means.mean - truth) < np.linalg.norm(centres.mean - truth)

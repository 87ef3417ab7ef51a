import numpy as np
import pytest

import glmimaging as gi
from glmimaging.instruments import field_of_view, layouts
from tests.support.instruments import detector_sinogram, ellipse_sinogram

ANGLES = np.arange(0, 180, 7.5)


def noisy(sinogram, sigma=0.01):
    rng = np.random.default_rng(0)
    return rng.normal(sinogram, sigma) + rng.normal(0, sigma / 4, (len(sinogram), 1))


@pytest.mark.parametrize("drift", [0.1, -0.05, np.linspace(0, 0.15, len(ANGLES))])
def test_a_beam_that_has_changed_since_the_flats_shows_in_the_air(drift):
    sinogram = noisy(detector_sinogram(24, ANGLES, 32, 16) / 24)
    assert field_of_view.beam_drift(sinogram) is None
    found = field_of_view.beam_drift(sinogram + drift)
    np.testing.assert_allclose(found, drift, atol=0.015)


@pytest.mark.parametrize("side", [48, 64, 200])
def test_an_object_that_overhangs_is_no_drift_and_gets_a_larger_image(side):
    sinogram = noisy(detector_sinogram(side, ANGLES, 32, 16) / side)
    assert field_of_view.beam_drift(sinogram) is None
    _, arguments = gi.instruments.prepare_tomography(sinogram, ANGLES, rotation_axis=16)
    assert arguments["shape"][0] >= min(0.82 * side, 64)


def test_an_object_that_just_fills_the_view_keeps_a_pixel_for_each_detector():
    sinogram = ellipse_sinogram(32, ANGLES, np.arange(32) - 16, ellipses=[(1, 0, 0, 1.02, 1.02, 0)])
    assert field_of_view.reach_of_overhang(noisy(sinogram / 32), 16) is None


@pytest.mark.parametrize(
    ("faint", "reach"),
    [
        ([], 60),
        ([(0.1, 0.8, 0, 0.06, 0.06, 0)], 165),
        ([(0.02, 0, 0, 0.86, 0.86, 0), (-0.02, 0, 0, 0.82, 0.82, 0)], 165),
    ],
    ids=["nothing", "a speck", "a tube"],
)
def test_only_true_air_is_left_out(faint, reach):
    ellipses = [(1, 0, 0, 0.31, 0.31, 0), *faint]
    sinogram = ellipse_sinogram(384, ANGLES, np.arange(384) - 192, ellipses=ellipses) / 60
    assert reach <= field_of_view.reach_of_shadow(noisy(sinogram, 0.002), 192) < reach + 30


@pytest.mark.parametrize("fault", [-0.002, np.nan])
@pytest.mark.parametrize("place", [(16, 5), (0, 5)])
def test_one_bad_value_does_not_hide_that_the_data_is_transmission(fault, place):
    sinogram = noisy(detector_sinogram(24, ANGLES, 32, 16) / 24)
    transmission = np.exp(-sinogram)
    transmission[place] = fault
    assert layouts.open_beam(transmission, "detectors,angles") == pytest.approx(1, abs=0.01)
    assert layouts.open_beam(sinogram, "detectors,angles") is None

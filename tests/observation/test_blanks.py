"""Markers and padding count as unobserved, and nothing else does."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from glmimaging.observation.blanks import without_blanks
from tests.support.observations import observed
from tests.support.scenes import cells, sky


def blanks(y):
    return ~without_blanks(observed(y)).mask


@pytest.mark.parametrize("markers", [(-9999,), (-9999, 1e30), (-3e38, -1e30)])
def test_markers(markers):
    y = np.random.default_rng(0).normal(cells(48), 0.1)
    for place, marker in enumerate(markers):
        y[5 + place, 7:12] = marker
    np.testing.assert_array_equal(blanks(y), np.isin(y, markers))


@pytest.mark.parametrize("widths", [2, ((0, 9), (0, 0)), ((4, 0), (7, 1))])
@pytest.mark.parametrize("value", [0, 120])
def test_padding(widths, value):
    y = np.random.default_rng(0).normal(100 + 50 * cells(48), 10).round()
    is_padding = np.pad(np.zeros(y.shape, bool), widths, constant_values=True)
    np.testing.assert_array_equal(blanks(np.pad(y, widths, constant_values=value)), is_padding)


def test_stars_a_dark_ground_and_a_clean_drawing_are_data():
    rng = np.random.default_rng(0)
    spot = np.pad(cells(24), 12) * np.outer(*[np.hanning(48)] * 2)
    for y in (
        rng.poisson(gaussian_filter(100 * sky()[0], 0.6)),
        rng.poisson(100 * spot),
        rng.poisson(0.01, (48, 48)),
        np.pad(np.full((20, 20), 200), 9),
        np.where(np.pad(np.ones((10, 10)), 19), 255, rng.normal(10, 2, (48, 48))),  # a scale bar
    ):
        assert not blanks(y).any()

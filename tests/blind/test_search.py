"""Kernels that are found, against those that made the data."""

import numpy as np
import pytest
from scipy import ndimage, optimize

import glmimaging as gi
from glmimaging.blind import edges, support
from glmimaging.blind.canvas import transfer
from glmimaging.blind.photograph import Photograph
from glmimaging.blind.search import find_kernel
from tests.support.shake import SCENE, blurred, hook, likeness, observed


def found_in(y, request="auto", **options):
    return find_kernel(observed(y, **options), request)


@pytest.mark.parametrize("reach", [3, 7])
def test_shake_is_found_with_its_size_and_its_direction(reach):
    kernel = found_in(blurred(true := hook(reach))[1]).kernel
    assert likeness(kernel, true) > 0.95 > likeness(kernel[::-1, ::-1], true)
    assert 2 * reach < len(kernel) < 2 * reach + 12
    assert kernel.min() >= 0
    assert kernel.sum() == pytest.approx(1)
    assert np.abs(ndimage.center_of_mass(kernel) - np.array(kernel.shape) // 2).max() < 0.1


def test_colour_in_other_units_with_missing_values():
    y = 1e4 + 3e3 * blurred(hook(), SCENE[..., None] ** [0.7, 1, 1.5])[1]
    y[np.random.default_rng(1).random(y.shape[:2]) < 0.02] = y[90:110, 5:30] = np.nan
    assert likeness(found_in(y, channel_axis=-1).kernel, hook()) > 0.95


def test_saturated_lights_are_left_out():
    scene = 0.7 * SCENE
    scene[40:150:35, 45:150:45] = 300
    y = blurred(hook(), scene)[1].clip(0, 1)
    assert likeness(found_in(y).kernel, hook()) > 0.93


def test_a_large_photograph_is_read_where_it_has_edges(monkeypatch):
    monkeypatch.setattr(edges, "WINDOW", 128)
    monkeypatch.setattr(edges, "WINDOWS", 1)
    scene = np.pad(SCENE, [(10, 260), (300, 20)], "linear_ramp", end_values=0.5)
    assert likeness(found_in(blurred(hook(), scene)[1]).kernel, hook()) > 0.93


def test_windows_prefer_edges_in_every_direction_to_stronger_stripes():
    values = np.zeros((1, 64, 192), np.float32)
    values[0, :, :64] = np.arange(64) // 8 % 2 * 5
    values[0, :, 128:] = SCENE[50:114, 50:114]
    best = Photograph(values, np.ones(values.shape, bool), 0.01).best_windows(64, 1)
    assert np.array_equal(best.values, values[:, :, 128:])


@pytest.mark.parametrize(
    ("request_", "true", "tolerances"),
    [
        ("gaussian:auto", (2.0,), [0.2]),
        ("disk:auto", (3.4,), [0.1]),
        ("motion:auto", (13.0, 125.0), [0.5, 2]),
        ("auto", (4.5,), [0.1]),
    ],
)
def test_a_family_is_fitted(request_, true, tolerances):
    family = "disk" if request_ == "auto" else request_.partition(":")[0]
    make = getattr(gi, f"{family}_kernel")
    found = found_in(blurred(make(*true))[1], request_)
    name, *numbers = found.reason.split()[0].split(":")
    assert name == family
    assert (np.abs(np.array(numbers, float) - true) < tolerances).all()
    assert np.array_equal(found.kernel, make(*map(float, numbers)))
    assert np.abs(found.errors.sum(axis=(1, 2))).max() < 1e-6 < np.abs(found.errors).max()


@pytest.mark.parametrize("request_", ["auto", "gaussian:auto", "disk:auto", "motion:auto"])
def test_a_sharp_photograph_gives_a_point(request_):
    found = found_in(blurred(np.ones((1, 1)))[1], request_)
    assert found.kernel.tolist() == [[1]]
    assert found.errors is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "y",
    [
        np.full((64, 64), 7),
        np.random.default_rng(0).random((64, 70)),
        np.tile(np.repeat([0.2, 0.8], 8), (64, 4)),
        np.pad(np.ones((20, 20)), 22),
        np.pad([[1.0]], 32),
    ],
    ids=["flat", "noise", "stripes", "square", "dot"],
)
def test_no_blur_is_found_in_drawings_that_have_none(y):
    assert found_in(y).kernel.shape == (1, 1)


def test_the_mode_is_that_of_scipys_bounded_least_squares():
    generator = np.random.default_rng(0)
    sharp, true = generator.standard_normal((32, 32)), generator.random((5, 3)) - 0.3
    y = ndimage.convolve(sharp, true, mode="wrap")
    units = np.eye(15).reshape(15, 5, 3)
    matrix = np.stack([ndimage.convolve(sharp, unit, mode="wrap").ravel() for unit in units], 1)
    expected = optimize.nnls(matrix, y.ravel())[0].reshape(5, 3)
    spectrum = np.fft.rfft2(sharp)
    curvature, pull = (np.fft.irfft2(spectrum.conj() * b) for b in (spectrum, np.fft.rfft2(y)))
    found = support.most_likely(curvature, pull, 0.0, np.ones((5, 3)))
    np.testing.assert_allclose(found, expected / expected.sum(), atol=1e-4)
    np.testing.assert_allclose(np.fft.irfft2(spectrum * transfer(true, y.shape)), y, atol=1e-4)

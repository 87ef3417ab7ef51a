"""The kernels and masks are what their names say."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import glmimaging as gi


def covariance(kernel):
    return np.cov(np.indices(kernel.shape).reshape(2, -1), aweights=kernel.ravel(), bias=True)


@pytest.mark.parametrize(
    "kernel",
    [
        *map(gi.gaussian_kernel, (0.01, 1.3)),
        *map(gi.disk_kernel, (0.01, 1, 2.5, 3.2)),
        *map(gi.motion_kernel, (0.2, 4, 9, 10.5), (10, 90, -30, 135)),
    ],
)
def test_kernels_keep_brightness_and_position(kernel):
    assert kernel.sum() == pytest.approx(1)
    assert kernel.shape[0] % 2 == kernel.shape[1] % 2 == 1
    assert_allclose(kernel, np.flip(kernel))


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_gaussian_kernel_is_scipys(ndim):
    x = np.random.default_rng(0).random((9,) * ndim)
    assert_allclose(
        ndimage.convolve(x, gi.gaussian_kernel(1.1, ndim=ndim)), ndimage.gaussian_filter(x, 1.1)
    )


def test_disk_and_motion_have_their_extents():
    assert_allclose(covariance(gi.disk_kernel(6)), (6**2 / 4 + 1 / 12) * np.eye(2), atol=0.05)
    assert_allclose(gi.motion_kernel(5), np.full((1, 5), 0.2))
    up_and_right = np.array([-np.sin(np.pi / 6), np.cos(np.pi / 6)])
    expected = 21**2 / 12 * np.outer(up_and_right, up_and_right)
    assert_allclose(covariance(gi.motion_kernel(21, 30)), expected, atol=0.5)


def test_random_masks_keep_their_shares_and_follow_their_seeds():
    for make, count in (
        (lambda seed: gi.random_mask((30, 36), 0.3, seed=seed), 324),
        (lambda seed: gi.dct_mask((30, 36), seed=seed), 120 + 720),
        (lambda seed: gi.cartesian_mask((30, 36), 4, seed=seed), 270),
    ):
        assert make(0).sum() == count
        assert_array_equal(make(0), make(0))
        assert not np.array_equal(make(0), make(1))
    assert gi.dct_mask((30, 36), seed=0)[:10, :12].all()


@pytest.mark.parametrize("width", [1, 2, 35, 36])
@pytest.mark.parametrize("acceleration", [1, 4, 100])
def test_cartesian_mask_is_whole_columns_with_the_centre(width, acceleration):
    mask = gi.cartesian_mask((5, width), acceleration, seed=0)
    assert (mask == mask[0]).all()
    assert mask[0, width // 2]


def test_radial_mask_is_lines_through_the_centre():
    rows, columns = np.indices((9, 9)) - 4
    assert_array_equal(gi.radial_mask((9, 9), 4), (rows * columns == 0) | (rows**2 == columns**2))
    assert gi.radial_mask((8, 13), 2).sum() == 8 + 13 - 1


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("std", lambda: gi.gaussian_kernel(0)),
        ("radius", lambda: gi.disk_kernel(-1)),
        ("angle", lambda: gi.motion_kernel(5, np.nan)),
        ("observed", lambda: gi.random_mask((4, 4), 30)),
        ("acceleration", lambda: gi.cartesian_mask((4, 4), 0.25)),
        ("spokes", lambda: gi.radial_mask((4, 4), 0)),
    ],
)
def test_bad_arguments(cause, call):
    with pytest.raises(ValueError, match=cause):
        call()

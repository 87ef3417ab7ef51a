"""A stated kernel against its neighbours in width."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import glmimaging as gi
from glmimaging.blind.width import other_width
from glmimaging.instruments.psf import resampled
from tests.support.shake import blurred, hook, observed

DEFOCUSED = blurred(gi.disk_kernel(3), data.camera()[80:200, 180:300] / 255, 12)[1]
POINTS = np.zeros((180, 180))
POINTS[*np.random.default_rng(0).integers(180, size=(2, 60))] = np.linspace(1, 9, 60)


@pytest.mark.parametrize("options", [{}, {"sigma": 0.005}])
def test_a_defocus_one_pixel_too_large_is_refused_with_the_radius_that_fits(options):
    with pytest.raises(gi.Mistake, match=r"too wide.*radius of 3 pixels.*disk_kernel\(3\).*insist"):
        gi.DeblurringProblem(gi.disk_kernel(4), **options).posterior_samples(DEFOCUSED)
    assert gi.DeblurringProblem(gi.disk_kernel(3), **options).plan(DEFOCUSED).kernel.shape == (7, 7)


def test_restore_names_its_own_option_and_insisting_fails_the_check():
    with pytest.raises(gi.Mistake, match="kernel='disk:3', or kernel='disk:auto'"):
        gi.restore(DEFOCUSED, "deblur", kernel="disk:4")
    with pytest.warns(gi.ModelWarning):
        post = gi.restore(
            DEFOCUSED, "deblur", kernel="disk:4", insist=True, prior="tv", samples=8, burn_in=2
        )
    assert post.check.passed is False
    assert "radius of 3" in post.check.message


@pytest.mark.parametrize(
    ("true", "stated", "words"),
    [
        (gi.disk_kernel(4), gi.disk_kernel(3), "too narrow.*radius of (3.9|4) "),
        (gi.motion_kernel(9, 30), gi.motion_kernel(12, 30), r"motion_kernel\((8.|9)"),
        (gi.gaussian_kernel(1.3), gi.gaussian_kernel(3), "too wide.*standard deviation of 1"),
        (hook(5), resampled(hook(5), [0.7, 0.7]), r"0\.(6[89]|7[012]?) times as wide"),
        (np.ones((1, 1)), gi.disk_kernel(3), "hardly any blur"),
    ],
    ids=["narrow", "motion", "gaussian", "measured", "sharp"],
)
def test_other_kinds_are_refused(true, stated, words):
    with pytest.raises(gi.Mistake, match=words):
        gi.DeblurringProblem(stated).plan(blurred(true)[1])


@pytest.mark.parametrize(
    "scene",
    [
        data.camera()[200:380, 200:380] / 255,
        data.brick()[:180, :180] / 255,
        POINTS,
        30 * blurred(gi.disk_kernel(4), np.sign(POINTS), 1, 0)[1],
        np.tile(np.repeat([0.2, 0.8], 8), (180, 11)),
    ],
    ids=["photograph", "bricks", "stars", "round cells", "stripes"],
)
def test_the_true_kernel_is_never_refused(scene):
    for kernel in (gi.gaussian_kernel(1.5), gi.disk_kernel(3), gi.motion_kernel(9, 30), hook()):
        y = blurred(kernel, scene)[1]
        assert other_width(observed(y), kernel) is None
        assert other_width(observed(y.clip(max=np.quantile(y, 0.9))), kernel) is None


def test_neither_a_noisy_kernel_nor_data_without_noise_is_refused():
    for kernel in (gi.disk_kernel(3), hook()):
        y = observed(blurred(kernel, sigma=0.002)[1])
        for share in np.random.default_rng(0).uniform(0.2, 1.8, (3, *kernel.shape)):
            assert other_width(y, kernel * share) is None
    kernel, scene = gi.gaussian_kernel(1.5), data.camera()[100:164, 200:264] / 255
    assert other_width(observed(ndimage.convolve(scene, kernel, mode="wrap")), kernel) is None


def test_a_gaussian_may_be_narrower_than_the_blur_since_the_scene_may_be_soft():
    assert other_width(observed(blurred(gi.gaussian_kernel(3))[1]), gi.gaussian_kernel(1.5)) is None

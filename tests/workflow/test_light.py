import numpy as np
import PIL.Image
import pytest
import skimage
from PIL.PngImagePlugin import PngInfo
from scipy.ndimage import convolve1d

import glmimaging as gi
from glmimaging.workflow import light
from tests.support.plans import plan_of

pytestmark = pytest.mark.filterwarnings("ignore")
X = skimage.data.camera()[300:348, 250:298]


def save_shaken(name, is_marked):
    blurred = convolve1d(light.decoded(X / 255), np.ones(7) / 7, axis=1, mode="mirror")
    y = np.random.default_rng(0).normal(255 * light.encoded(blurred), 1.5).clip(0, 255).round()
    marks = PngInfo()
    if is_marked:
        marks.add(b"sRGB", b"\0")
    PIL.Image.fromarray(y.astype("u1")).save(name, pnginfo=marks)


def test_the_curve_is_that_of_srgb():
    grey = np.arange(256) / 255
    luminance = skimage.color.rgb2xyz(np.stack([grey] * 3, -1))[:, 1]
    np.testing.assert_allclose(light.decoded(grey), luminance, rtol=1e-4)
    np.testing.assert_allclose(light.encoded(light.decoded(grey)), grey)


def test_a_picture_in_srgb_is_deblurred_as_light_and_stays_in_its_own_units():
    save_shaken("y.png", is_marked=True)
    options = {"kernel": "motion:7", "prior": "gmm", "samples": 32, "burn_in": 12}
    post = gi.restore("y.png", "deblur", **options, dtype="input", out="out", report="json")
    coded = gi.restore("y.png", "deblur", **options, linear_light=False)
    assert post.plan["linear_light"].source == "file"
    assert post.psnr(X) > coded.psnr(X) + 2
    assert gi.read("out/mean.tif").dtype == np.uint8


def test_a_picture_that_does_not_say_is_taken_as_it_is():
    save_shaken("y.png", is_marked=False)
    assert "linear_light" not in plan_of("y.png", "deblur", kernel="motion:7")

"""FITS beyond its pixels: raw colour frames, and what results keep of a header."""

import numpy as np
import pytest
from astropy.io import fits

import glmimaging as gi


@pytest.mark.parametrize(
    ("cards", "shape", "pattern"),
    [
        ({}, (4, 6), "RGGB"),
        ({"XBAYROFF": 1}, (4, 6), "GRBG"),
        ({"YBAYROFF": 1}, (4, 6), "GBRG"),
        ({"XBAYROFF": 3, "YBAYROFF": 1}, (4, 6), "BGGR"),
        ({"ROWORDER": "TOP-DOWN"}, (4, 6), "RGGB"),
        ({"ROWORDER": "BOTTOM-UP"}, (4, 6), "GBRG"),
        ({"ROWORDER": "BOTTOM-UP"}, (5, 6), "RGGB"),
        ({"BAYERPAT": "INVALID"}, (4, 6), None),
        ({}, (3, 4, 6), None),
    ],
)
def test_the_bayer_pattern_is_that_of_the_arrays_first_pixels(tmp_path, cards, shape, pattern):
    fits.writeto(tmp_path / "a.fits", np.ones(shape), fits.Header({"BAYERPAT": "RGGB"} | cards))
    image = gi.read(tmp_path / "a.fits")
    assert (image.bayer, image.name) == (pattern, "a.fits")

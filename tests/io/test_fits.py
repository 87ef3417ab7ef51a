"""FITS beyond its pixels: raw colour frames, and what results keep of a header."""

from functools import partial

import numpy as np
import pytest
from astropy.io import fits
from astropy.utils.data import get_pkg_data_filename
from astropy.wcs import WCS

import glmimaging as gi
from tests.support.written import written_back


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


def with_astropys_header(name, number, path):
    with fits.open(get_pkg_data_filename(f"data/{name}", "astropy.wcs.tests")) as units:
        units[number].data = np.ones((16, 16), "f4")
        units.writeto(path, output_verify="ignore")


def with_a_table_of_coordinates(path):
    cards = {"CTYPE1": "WAVE-TAB", "CUNIT1": "m", "PS1_0": "WCS-TAB", "PS1_1": "WAVES", "CRPIX1": 0}
    waves = np.geomspace(1, 9, 16).reshape(1, 16, 1)
    table = fits.BinTableHDU.from_columns(
        [fits.Column("WAVES", "16D", "m", dim="(1,16)", array=waves)]
    )
    table.name = "WCS-TAB"
    fits.HDUList([fits.PrimaryHDU(np.ones((16, 16)), fits.Header(cards)), table]).writeto(path)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize(
    ("factor", "centre", "left"), [(1, 0, 0), (2, 0.5, 0), (3, 1, 0), (2, 0, 3), (1, 0, 2)]
)
@pytest.mark.parametrize(
    ("save", "number", "tolerance"),
    [
        (partial(with_astropys_header, "dss.14.29.56-62.41.05.fits.gz", 0), 0, 1e-9),
        (partial(with_astropys_header, "dist_lookup.fits.gz", 1), 1, 1e-10),
        (partial(with_astropys_header, "j94f05bgq_flt.fits", 1), 1, 1e-10),
        (with_a_table_of_coordinates, 0, 1e-10),
    ],
    ids=["plate", "lookup", "sip", "table"],
)
def test_each_pixel_keeps_its_coordinates(tmp_path, save, number, tolerance, factor, centre, left):
    save(tmp_path / "in.fits")
    *_, path = written_back(
        tmp_path / f"in.fits:{number}", tmp_path, factor, centre, part=np.s_[:, left:]
    )
    pixels = np.array([[3.0, 4], [14, 9]])
    with fits.open(tmp_path / "in.fits") as old, fits.open(path) as new:
        wanted = WCS(old[number].header, old).all_pix2world(pixels, 0)
        found = WCS(new[0].header, new).all_pix2world((pixels - [left, 0]) * factor + centre, 0)
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance)
    assert gi.read(path).shape == (16 * factor, (16 - left) * factor)


@pytest.mark.parametrize(
    ("unit", "ratio"),
    [
        *(
            (unit, 1)
            for unit in ("Jy/pixel", "JY/PIX", "K pixel-1", "ELECTRONS/S", "nanomaggy", "ADU")
        ),
        *((unit, 4) for unit in ("Jy/beam", "MJy/sr", "count/arcsec**2", "K", "mag", "km/s", "")),
    ],
)
def test_finer_pixels_share_a_flux_and_keep_a_brightness(tmp_path, unit, ratio):
    fits.writeto(tmp_path / "in.fits", np.ones((4, 4)), fits.Header({"BUNIT": unit}))
    values, header = fits.getdata(written_back(tmp_path / "in.fits", tmp_path, 2)[-1], header=True)
    assert (values.sum() / 16, header["BUNIT"]) == (ratio, unit)

import csv

import numpy as np
import pytest
import tifffile

from glmimaging.image import MILLIMETRES, Geometry, Image
from glmimaging.io.images import read_image
from glmimaging.io.writing import write_csv, write_tiff


@pytest.mark.parametrize("has_geometry", [False, True])
@pytest.mark.parametrize(
    ("shape", "channel_axis"),
    [
        ((9, 7), None),
        ((4, 20, 20), None),
        ((3, 20, 20), None),
        ((20, 20, 3), None),
        ((2, 3, 5, 4), None),
        ((9, 7, 3), -1),
        ((9, 7, 2), -1),
        ((4, 9, 7, 3), -1),
    ],
)
def test_a_stack_stays_a_stack_and_colour_stays_colour(tmp_path, shape, channel_axis, has_geometry):
    data = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    spacing = (0.25, 2.0, 0.5, 0.25)[-(len(shape) - bool(channel_axis)) :]
    geometry = Geometry(spacing, "um") if has_geometry else None
    make = Image.of_channels if channel_axis else Image
    write_tiff(tmp_path / "a.tif", make(data, geometry=geometry))
    image = read_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(image.data, data, strict=True)
    assert image.channel_axis == channel_axis
    if has_geometry:
        millimetres = np.multiply(image.geometry.spacing, MILLIMETRES[image.geometry.unit])
        np.testing.assert_allclose(millimetres * 1000, spacing[-3:])
    if channel_axis is None:
        with tifffile.TiffFile(tmp_path / "a.tif") as file:
            assert file.pages.first.photometric == tifffile.PHOTOMETRIC.MINISBLACK


@pytest.mark.parametrize(
    ("stated", "read"),
    [(Geometry((2e-10, 1e-10), "m"), ((0.2, 0.1), "nm")), (Geometry((2, 1), "Å"), ((2, 1), "Å"))],
)
def test_an_electron_microscopes_pixel_size_is_kept(tmp_path, stated, read):
    write_tiff(tmp_path / "a.tif", Image(np.ones((5, 6)), geometry=stated))
    geometry = read_image(tmp_path / "a.tif").geometry
    assert (geometry.spacing, geometry.unit) == (pytest.approx(read[0]), read[1])


def test_a_signal_stays_a_signal(tmp_path):
    write_tiff(tmp_path / "a.tif", Image(np.arange(5.0)))
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, np.arange(5))


def test_text_in_a_table_is_no_formula_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1.png", "+a", "-a", "@a", 'a,"b"\n.png']
    write_csv(tmp_path / "t.csv", ["file", "gain"], [{"file": n, "gain": -1.5} for n in names])
    with (tmp_path / "t.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["file"] for row in rows] == ["'=1+1.png", "'+a", "'-a", "'@a", names[-1]]
    assert {row["gain"] for row in rows} == {"-1.5"}

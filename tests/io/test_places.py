"""Sizes, times and places, as MRC, OME-Zarr and TIFF state them and as results keep them."""

import io
import json

import imagecodecs
import mrcfile
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import ExifTags, Image, ImageCms, PngImagePlugin

import glmimaging as gi
from glmimaging.io.writing import write_png
from tests.support import by_hand
from tests.support.written import written_back

VOLUME = np.random.default_rng(0).random((4, 5, 6), "f4")
COLOUR = np.random.default_rng(0).integers(256, size=(4, 5, 3), dtype="u1")
LINEAR = {
    "gamma": 1.0,
    "whitepoint": (0.3127, 0.329),
    "primaries": (0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
}


@pytest.mark.parametrize(
    ("name", "fields", "axes"),
    [
        ("half1.mrc", {"ispg": 0}, "ZYX"),
        ("a.rec", {"ispg": 0, "mz": 1}, "ZYX"),
        ("a.mrc", {"ispg": 0, "mz": 1}, "PYX"),
        ("particles.mrcs", {"ispg": 1}, "PYX"),
        ("tilts.st", {"ispg": 0}, "PYX"),
    ],
)
def test_mrc_tells_relions_volumes_from_stacks(tmp_path, name, fields, axes):
    with mrcfile.new(tmp_path / name, VOLUME) as file:
        for field, value in fields.items():
            file.header[field] = value
    assert gi.read(tmp_path / name).axes == axes


@pytest.mark.parametrize("factor", [2, 3])
@pytest.mark.parametrize("order", [(1, 2, 3), (3, 1, 2)])
def test_a_map_that_is_placed_by_its_first_indices_stays_in_place(tmp_path, factor, order):
    def centres(path):
        """As viewers place it, and as programs do that know only the indices."""
        with mrcfile.open(path) as file:
            header, step = file.header, np.array(file.voxel_size.item())
        along = np.argsort([header.mapc, header.mapr, header.maps])
        start = np.array([header.nxstart, header.nystart, header.nzstart])[along] * step
        half = (np.array([header.nx, header.ny, header.nz])[along] - 1) / 2 * step
        return (header.origin.item() if any(header.origin.item()) else start) + half, start + half

    (tmp_path / "a.mrc").write_bytes(by_hand.mrc(VOLUME, cell=(12, 12, 12), axes=order))
    with mrcfile.open(tmp_path / "a.mrc", "r+") as file:
        file.header.nxstart, file.header.nystart, file.header.nzstart = -50, 0, 7
    before, after = (
        centres(tmp_path / "a.mrc"),
        centres(written_back(tmp_path / "a.mrc", tmp_path, factor)[-1]),
    )
    assert_allclose(after[0], before[0], atol=1e-4)
    assert_allclose(after[1], before[1], atol=1.501 / factor if factor == 2 else 1e-4)


@pytest.mark.parametrize(("unit", "seconds"), [("microsecond", 2e-6), ("day", 172800), ("", None)])
def test_ome_zarr_converts_its_units(tmp_path, unit, seconds):
    axes = [("t", "time", unit), ("z", "space", "picometer"), ("y", "space", "angstrom")]
    axes.append(("x", "space", "nanometer"))
    by_hand.ome_zarr(tmp_path / "a", np.stack([VOLUME] * 2), axes, [2, 3000, 20, 1])
    for source in (tmp_path / "a", *written_back(tmp_path / "a", tmp_path)):
        image = gi.read(source)
        assert (image.spacing, image.spacing_unit) == (pytest.approx((3, 2, 1)), "nm")
        assert image.frame_seconds == pytest.approx(seconds)


def test_ome_zarr_with_systems_of_coordinates_is_read_and_a_newer_one_is_named(tmp_path):
    by_hand.ome_zarr(tmp_path / "a", VOLUME, [], [1], "0.6")
    group = json.loads((tmp_path / "a/zarr.json").read_text())
    systems = [
        {"name": name, "axes": [{"name": a, "type": "space", "unit": unit} for a in "zyx"]}
        for name, unit in (("atlas", "millimeter"), ("intrinsic", "micrometer"))
    ]
    steps = [
        {"type": "scale", "scale": [4, 2, 2]},
        {"type": "translation", "translation": [1, 2, 3]},
    ]
    ends = {"input": {"path": "0"}, "output": {"name": "intrinsic"}}
    level = {
        "path": "0",
        "coordinateTransformations": [{"type": "sequence", "transformations": steps} | ends],
    }
    onwards = {
        "type": "scale",
        "scale": [1e-3] * 3,
        "input": ends["output"],
        "output": {"name": "atlas"},
    }
    pyramid = {
        "coordinateSystems": systems,
        "datasets": [level],
        "coordinateTransformations": [onwards],
    }
    group["attributes"]["ome"]["multiscales"] = [pyramid]
    (tmp_path / "a/zarr.json").write_text(json.dumps(group))
    image = gi.read(tmp_path / "a")
    assert (image.axes, image.spacing, image.spacing_unit) == ("ZYX", (4, 2, 2), "um")
    result = gi.read(written_back(tmp_path / "a", tmp_path, 2)[-1])
    steps[0]["scale"], steps[1]["translation"] = [2, 1, 1], [0, 1.5, 2.5]
    assert result.header == {"version": "0.6", "multiscales": [pyramid]}
    (tmp_path / "a/zarr.json").write_text(json.dumps(group).replace('"0.6"', '"1.0"'))
    with pytest.raises(ValueError, match=r"version 1\.0 of OME-Zarr"):
        gi.read(tmp_path / "a")


@pytest.mark.parametrize(
    ("count", "metadata", "axes"),
    [
        (30, {}, "ZYX"),
        (30, {"mode": "grayscale"}, "ZYX"),
        (30, {"mode": "composite"}, "ZYX"),
        (6, {"mode": "composite"}, "QYX"),
        (3, {"mode": "composite"}, "YXC"),
        (3, {"spacing": 2}, "ZYX"),
        (9, {"mode": "color"}, "YXC"),
    ],
)
def test_the_planes_that_tifffile_calls_channels(tmp_path, count, metadata, axes):
    stack = np.random.default_rng(0).random((count, 8, 9), "f4")
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata=metadata)
    assert gi.read(tmp_path / "a.tif").axes == axes


def test_imagej_may_have_a_unit_for_each_axis_and_escapes_them(tmp_path):
    text = "ImageJ=1.54f\nimages=4\nslices=4\nunit=\\u00B5m\nzunit=nm\nspacing=-300\n"
    options = {"description": text, "metadata": None, "photometric": "minisblack"}
    tifffile.imwrite(tmp_path / "a.tif", VOLUME, resolution=(4, 2), **options)
    image = gi.read(tmp_path / "a.tif")
    assert (image.spacing, image.spacing_unit) == (pytest.approx((0.3, 0.5, 0.25)), "um")


def on_the_map(path, pixel):
    """GeoTIFF 1.1, 7.3: a pixel's centre lies half a step into the raster, unless it is a point."""
    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        tags = {
            code: np.ravel(page.tags.valueof(code, ())) for code in (33550, 33922, 34264, 34735)
        }
    raster = np.add(pixel, 0.5 if tags[34735][11] == 1 else 0)
    if tags[34264].size:
        return (tags[34264].reshape(4, 4) @ [*raster, 0, 1])[:2]
    return tags[33922][3:5] + (raster - tags[33922][:2]) * tags[33550][:2] * [1, -1]


@pytest.mark.parametrize("factor", [1, 2, 3])
@pytest.mark.parametrize(("values", "raster"), [(VOLUME[0], 1), (COLOUR, 2), (VOLUME, 1)])
@pytest.mark.parametrize(
    "place",
    [
        [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (1, 2, 0, 5e5, 41e5, 0))],
        [(34264, "d", 16, (24, 18, 0, 5e5, 18, -24, 0, 41e5, 0, 0, 0, 0, 0, 0, 0, 1))],
    ],
)
def test_a_geotiff_stays_on_the_map_with_its_bands_on_one_page(
    tmp_path, place, values, raster, factor
):
    keys = (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, raster, 3076, 0, 1, 9001)
    tags = [*place, (34735, "H", 16, keys), (34737, "s", 0, "WGS 84 / UTM zone 33N|")]
    options = {"photometric": "minisblack", "planarconfig": "contig" if values.ndim > 2 else None}
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=tags, **options)
    (path,) = written_back(tmp_path / "a.tif", tmp_path, factor)
    moved = np.array([3, 2]) * factor + (factor - 1) / 2
    assert_allclose(on_the_map(path, moved), on_the_map(tmp_path / "a.tif", (3, 2)), rtol=1e-12)
    result = gi.read(path)
    assert_array_equal(result.data[::factor, ::factor], values)
    assert len(tifffile.imread(path, key=[0]).shape) == values.ndim
    assert (result.spacing, result.spacing_unit) == (pytest.approx([30 / factor] * 2), "m")
    assert result.header[34737] == "WGS 84 / UTM zone 33N|"


def shown(path):
    with Image.open(path) as picture:
        profile, srgb = io.BytesIO(picture.info["icc_profile"]), ImageCms.createProfile("sRGB")
        return np.asarray(ImageCms.profileToProfile(picture, profile, srgb))


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.webp"])
def test_results_keep_the_colour_profile(tmp_path, name):
    profile = imagecodecs.cms_profile("adobergb")
    Image.fromarray(COLOUR).save(tmp_path / name, icc_profile=profile, lossless=True)
    image = gi.read(tmp_path / name)
    write_png(tmp_path / "mean.png", image.data, 255, profile=image.profile)
    for path in (tmp_path / "mean.png", *written_back(tmp_path / name, tmp_path, dtype="input")):
        assert_array_equal(shown(path), shown(tmp_path / name))


def test_a_picture_is_srgb_only_if_it_says_so(tmp_path):
    def read(name="a.png", **options):
        Image.fromarray(COLOUR).save(tmp_path / name, **options)
        return gi.read(tmp_path / name)

    marks, camera = PngImagePlugin.PngInfo(), Image.Exif()
    marks.add(b"sRGB", b"\0")
    camera[ExifTags.IFD.Exif] = {ExifTags.Base.ColorSpace: 1}
    assert read(pnginfo=marks).is_srgb
    assert read("a.jpg", exif=camera).is_srgb
    assert read(icc_profile=imagecodecs.cms_profile("srgb")).is_srgb
    assert not read().is_srgb
    assert not read(icc_profile=imagecodecs.cms_profile("rgb", **LINEAR)).is_srgb
    assert not read(icc_profile=bytes(16) + b"RGB damaged").is_srgb
    camera[ExifTags.IFD.Exif] = {ExifTags.Base.ColorSpace: 65535, ExifTags.IFD.Interop: {1: "R03"}}
    assert read("a.jpg", exif=camera).profile[36:] == imagecodecs.cms_profile("adobergb")[36:]

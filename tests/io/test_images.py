import shutil
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps

from glmimaging.io import limits
from glmimaging.io.folders import find_images
from glmimaging.io.images import read_image
from tests.support import files
from tests.support.files import SAVERS, picture

STACK = np.random.default_rng(1).integers(60000, size=(5, 6, 7), dtype=np.uint16)
COLOUR = np.random.default_rng(2).integers(256, size=(6, 7, 3), dtype=np.uint8)


def save_page_by_page(path, stack, **options):
    for page in stack:
        tifffile.imwrite(path, page, append=True, **options)


STACK_SAVERS = {
    "plain.tif": lambda path: tifffile.imwrite(path, STACK),
    "imagej.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True),
    "stack.ome.tif": lambda path: tifffile.imwrite(path, STACK, metadata={"axes": "ZYX"}),
    "appended.tif": lambda path: save_page_by_page(path, STACK),
    "bare.tif": lambda path: save_page_by_page(path, STACK, metadata=None, compression="lzw"),
    "frames.dcm": lambda path: files.save_dicom(path, STACK),
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_way_of_saving_gives_the_same_picture(tmp_path, name):
    SAVERS[name](tmp_path / name, picture())
    image = read_image(tmp_path / name)
    assert image.channel_axis is None
    np.testing.assert_allclose(image.data / image.span, picture() / 255, atol=1e-7)


@pytest.mark.parametrize("name", STACK_SAVERS)
def test_every_way_of_saving_gives_the_same_stack(tmp_path, name):
    STACK_SAVERS[name](tmp_path / name)
    image = read_image(tmp_path / name)
    assert image.channel_axis is None
    np.testing.assert_array_equal(image.data, STACK)


@pytest.mark.parametrize("shape", [(4, 5), (4, 5, 3)])
def test_16_bit_png_keeps_its_depth_whatever_its_gamma(tmp_path, shape):
    values = (1000 + np.arange(np.prod(shape)) % 2).reshape(shape).astype(np.uint16)
    content = imagecodecs.png_encode(values)
    gamma = files.png_chunk(b"gAMA", (100_000).to_bytes(4, "big"))
    (tmp_path / "a.png").write_bytes(content[:33] + gamma + content[33:])
    np.testing.assert_array_equal(read_image(tmp_path / "a.png").data, values, strict=True)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.bmp"])
def test_one_bit_is_black_and_white(tmp_path, name):
    Image.fromarray(picture() > 128).save(tmp_path / name)
    np.testing.assert_array_equal(read_image(tmp_path / name).data, (picture() > 128) * 255)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_jpeg_orientation_is_applied_as_pillow_does(tmp_path, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(COLOUR).save(tmp_path / "a.jpg", exif=exif)
    with Image.open(tmp_path / "a.jpg") as stored:
        shown = np.asarray(ImageOps.exif_transpose(stored))
    np.testing.assert_array_equal(read_image(tmp_path / "a.jpg").data, shown)


@pytest.mark.parametrize(("name", "mode"), [("a.jpg", "CMYK"), ("a.tif", "YCbCr")])
def test_other_colour_models_give_rgb(tmp_path, name, mode):
    orange = Image.new("RGB", (16, 16), (250, 120, 30))
    orange.convert(mode).save(tmp_path / name, compression="jpeg", quality=100)
    np.testing.assert_allclose(read_image(tmp_path / name).data, orange, atol=2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.webp", "a.tga", "a.jp2"])
def test_what_is_transparent_is_unobserved_and_the_rest_keeps_its_colour(tmp_path, name):
    alpha = COLOUR[..., :1] * (COLOUR[..., :1] > 60)
    Image.fromarray(np.dstack([COLOUR, alpha])).save(tmp_path / name, lossless=True)
    image = read_image(tmp_path / name)
    np.testing.assert_array_equal(image.data, np.where(alpha, COLOUR, np.nan))
    np.testing.assert_array_equal(image.unobserved[..., :1], alpha == 0)
    assert (image.axes, image.span, image.stored_dtype) == ("YXS", 255, np.uint8)


def test_other_ways_to_store_opacity(tmp_path):
    Image.fromarray(picture()).save(tmp_path / "keyed.png", transparency=255)
    np.testing.assert_array_equal(read_image(tmp_path / "keyed.png").unobserved, picture() == 255)
    Image.fromarray(np.dstack([picture(), 0 * picture()])).save(tmp_path / "unused.png")
    np.testing.assert_array_equal(read_image(tmp_path / "unused.png").data, picture(), strict=True)
    faded = np.dstack([COLOUR / 4, np.full(COLOUR.shape[:2], 0.25)]).astype("f4")
    tifffile.imwrite(tmp_path / "a.tif", faded, photometric="rgb", extrasamples=["assocalpha"])
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, COLOUR)


def test_four_planes_that_tifffile_labelled_as_colour_are_a_stack(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK[:4], photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, STACK[:4])


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_hyperstack_channels_go_last_and_voxel_size_is_read(tmp_path, flavour):
    data = np.stack([STACK, STACK // 2], axis=1)
    metadata = {
        "imagej": {"spacing": 2.0, "unit": "micron"},
        "ome": {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2000},
    }[flavour] | {"axes": "ZCYX", "PhysicalSizeZUnit": "nm"}
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, data, resolution=(4, 2), metadata=metadata, **{flavour: True})
    image = read_image(path)
    np.testing.assert_array_equal(image.data, np.moveaxis(data, 1, -1))
    assert (image.channel_axis, image.geometry.unit) == (-1, "um")
    assert image.geometry.spacing == pytest.approx((2, 0.5, 0.25))


def test_false_colour_in_imagej_leaves_the_intensities(tmp_path):
    green = np.zeros((3, 256), np.uint16)
    green[1] = np.arange(256) * 256
    tifffile.imwrite(tmp_path / "a.tif", picture(), imagej=True, colormap=green)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").data, picture())


def test_stated_bit_depth_sets_the_range(tmp_path):
    twelve = STACK[0] >> 4
    tifffile.imwrite(tmp_path / "a.ome.tif", twelve, metadata={"SignificantBits": 12})
    files.save_dicom(tmp_path / "a.dcm", twelve, bits=12)
    assert [read_image(path).span for path in find_images([tmp_path])] == [4095, 4095]


def test_medical_formats_are_rescaled(tmp_path):
    stored = STACK[0] >> 4
    scaling = {"RescaleSlope": 2, "RescaleIntercept": -1024, "PixelSpacing": [0.5, 0.75]}
    files.save_dicom(tmp_path / "a.dcm", stored, **scaling)
    files.save_nifti(tmp_path / "a.nii", stored, np.diag([0.5, 0.75, 1, 1]), scaling=(2, -1024))
    for image in map(read_image, find_images([tmp_path])):
        np.testing.assert_array_equal(image.data, stored * 2.0 - 1024)
        assert (image.span, image.geometry.spacing) == (2 * 4095, (0.5, 0.75))


def test_enhanced_dicom_is_rescaled_frame_by_frame(tmp_path):
    from pydicom import Dataset

    groups = [Dataset() for _ in STACK]
    for slope, group in enumerate(groups, 1):
        group.PixelValueTransformationSequence = [Dataset()]
        group.PixelValueTransformationSequence[0].RescaleSlope = slope
    files.save_dicom(tmp_path / "a.dcm", STACK, PerFrameFunctionalGroupsSequence=groups)
    expected = STACK * np.arange(1.0, 6)[:, None, None]
    np.testing.assert_array_equal(read_image(tmp_path / "a.dcm").data, expected)


@pytest.mark.parametrize(
    ("name", "package", "extra"),
    [
        ("picture.nii", "nibabel", "nifti"),
        ("picture.dcm", "pydicom", "dicom"),
        ("8.fits", "astropy.io.fits", "fits"),
        ("picture.h5", "h5py", "hdf5"),
        ("73.mat", "h5py", "hdf5"),
        ("16.mrc", "mrcfile", "mrc"),
        ("picture.nd2", "nd2", "nd2"),
        ("picture.czi", "pylibCZIrw.czi", "czi"),
        ("picture.lif", "liffile", "lif"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, package, extra):
    SAVERS[name](tmp_path / name, picture())
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ValueError, match=rf"{name}: .*glmimaging\[{extra}\]"):
        read_image(tmp_path / name)


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    Image.fromarray(picture()).save(folder / "lossy.jpg")
    for name, save in SAVERS.items():
        save(folder / name, picture())
    for name, save in STACK_SAVERS.items():
        save(folder / f"stack-{name}")
    return {
        path: read_image(path).data for path in sorted(folder.iterdir()) if path.suffix != ".hdr"
    }


def truncate(path, cut, share):
    """Of a Zarr folder, each file is cut, or each chunk alone."""
    if path.suffix == ".cfl":
        shutil.copy(path.with_suffix(".hdr"), cut.with_suffix(".hdr"))
    parts = {path: cut}
    if path.is_dir():
        shutil.copytree(path, cut, dirs_exist_ok=True)
        inside = path.rglob("0" if share < 0.5 else "*")
        parts = {part: cut / part.relative_to(path) for part in inside if part.is_file()}
    for whole, part in parts.items():
        content = whole.read_bytes()
        part.write_bytes(content[: int(share * len(content))])


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=25, derandomize=True, deadline=None)
@given(share=st.floats(0, 0.999))
def test_a_truncated_file_is_refused_in_one_line_or_has_lost_nothing(whole_files, share):
    for path, expected in whole_files.items():
        cut = path.with_name(f"cut-{path.name}")
        truncate(path, cut, share)
        try:
            outcome = read_image(cut).data
        except ValueError as error:
            outcome = str(error)
        if isinstance(outcome, str):
            assert outcome.startswith(f"{cut}: ")
            assert "\n" not in outcome
        else:
            np.testing.assert_array_equal(outcome, expected, err_msg=path.name, strict=True)


def test_a_flipped_bit_in_a_png_is_noticed(tmp_path):
    content = bytearray(imagecodecs.png_encode(picture(), level=0))
    content[100] ^= 1
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        read_image(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.touch(), "empty"),
        (lambda path: path.mkdir(), "folder"),
        (lambda path: path.write_text("<html>Not found</html>"), "not an image"),
        (lambda path: np.save(path, np.array([{}])), "no array of numbers"),
        (lambda path: np.save(path, np.zeros((0, 4))), "no pixels"),
        (lambda path: path.write_bytes(files.png_claiming(100_000)), "100,000 x 100,000.*limit"),
    ],
)
def test_what_is_no_image_is_refused_by_name(tmp_path, make, cause):
    make(tmp_path / "a.npy")
    with pytest.raises(ValueError, match=rf"a\.npy: .*{cause}"):
        read_image(tmp_path / "a.npy")


def test_every_reader_asks_whether_the_values_would_fit(whole_files, monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 2400)
    for path in whole_files:
        with pytest.raises(ValueError, match=r"100 values would fit here \(10 x 10"):
            read_image(path)


def test_a_folder_gives_its_images_only(tmp_path):
    for name in ["b.PNG", "a.tif", "._a.tif", "Thumbs.db", "notes.txt"]:
        (tmp_path / name).write_bytes(b"something")
    files.save_dicom(tmp_path / "IM1", picture())
    with pytest.warns(UserWarning, match=r"skipped 1 .*: notes\.txt$"):
        assert [path.name for path in find_images([tmp_path])] == ["IM1", "a.tif", "b.PNG"]
    (tmp_path / "empty").mkdir()
    with pytest.raises(ValueError, match="holds no image"):
        find_images([tmp_path / "empty"])

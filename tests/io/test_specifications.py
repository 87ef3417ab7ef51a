"""Each reader against its format's documentation: scaling, byte order, axis order and blanks."""

import gzip
import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image

import glmimaging as gi
from tests.support import by_hand, files

COUNTING = np.arange(24).reshape(2, 3, 4)
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("by-hand")

    def of_bytes(content, name="file", array=""):
        (folder / name).write_bytes(content)
        return gi.read(folder / f"{name}{array}")

    return of_bytes


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    dtype=st.sampled_from(["u1", "i2", "i4", "i8"]),
    scale=st.sampled_from([1, 0.25, -3]),
    zero=st.sampled_from([0, -128, 1000.5]),
    blank=st.integers(0, 30),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_fits_scales_what_is_stored_and_finds_blanks_before_that(
    read, dtype, scale, zero, blank, pack
):
    image = read(pack(by_hand.fits(COUNTING.astype(dtype), BSCALE=scale, BZERO=zero, BLANK=blank)))
    assert_array_equal(image.data, np.where(blank == COUNTING, np.nan, zero + scale * COUNTING))
    assert (image.data_range or 255) == 255 * abs(scale)


def test_fits_unsigned_integers_stay_so_and_blanks_keep_their_span(read):
    stored = np.array([[-32768, -1], [0, 32767]], "i2")
    image = read(by_hand.fits(stored, BZERO=32768, BUNIT="adu"))
    assert_array_equal(image.data, np.array([[0, 32767], [32768, 65535]], "u2"), strict=True)
    assert (image.unit, image.header["BZERO"]) == ("adu", 32768)
    image = read(by_hand.fits(stored, BZERO=32768, BLANK=-32768))
    assert (np.isnan(image.data[0, 0]), image.data_range) == (True, 65535)


@pytest.mark.parametrize(
    ("shape", "cards", "axes"),
    [
        ((2, 3, 4), {}, "QYX"),
        ((2, 3, 4), SKY, "PYX"),
        ((2, 3, 4), {"CTYPE3": "TIME"}, "TYX"),
        ((1, 2, 3, 4), SKY | {"CTYPE3": "FREQ", "CTYPE4": "STOKES"}, "EYX"),
        ((2, 3, 4), {"CTYPE1": "WAVE", "CTYPE2": "GLON-CAR", "CTYPE3": "GLAT-CAR"}, "YXE"),
        ((24,), {"CTYPE1": "WAVE"}, "X"),
    ],
)
def test_fits_axes_are_read_from_their_types(read, shape, cards, axes):
    stored = COUNTING.reshape(shape).astype("f4")
    image = read(by_hand.fits(stored, **cards))
    assert image.axes == axes
    assert_array_equal(image.data, stored.squeeze(), strict=True)


def test_fits_extensions_go_by_name_version_or_number(read):
    units = [("SCI", 1), ("ERR", 1), ("SCI", 2)]
    content = by_hand.fits(np.zeros(0, "u1")).replace(
        b"NAXIS   =                    1", b"NAXIS   =                    0"
    )
    for number, (name, version) in enumerate(units, 1):
        content += by_hand.fits(np.full((2, 2), number, "f8"), True, EXTNAME=name, EXTVER=version)
    assert [read(content, array=name).data[0, 0] for name in (":1", ":err", ":SCI,2")] == [1, 2, 3]
    with pytest.raises(ValueError, match=r"3 arrays; .* SCI,1 \(2 x 2\), ERR \(2 x 2\), SCI,2"):
        read(content)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["i1", "i2", "u2", "f4"])
def test_mrc_runs_through_columns_then_rows_then_sections(read, order, dtype):
    stored = (COUNTING - 5 * (dtype != "u2")).astype(dtype)
    # Columns run along Z, rows along X and sections along Y.
    image = read(by_hand.mrc(stored, order, cell=(30, 40, 120), axes=(3, 1, 2)))
    assert_array_equal(image.data, stored, strict=True)
    assert (image.axes, image.spacing, image.spacing_unit) == ("ZYX", (20, 10, 30), "Å")


def test_mrc_tells_a_stack_from_a_volume_and_imod_tells_the_sign_of_bytes(read):
    stored = (COUNTING * 10).astype("u1")
    assert read(by_hand.mrc(stored, ispg=0)).axes == "PYX"
    assert_array_equal(read(by_hand.mrc(stored, imod=0)).data, stored)
    assert_array_equal(read(by_hand.mrc(stored, imod=1)).data, stored.view("i1"))


@pytest.mark.parametrize("order", "<>")
def test_matlab_is_column_major_and_doubles_stay_doubles_however_they_are_stored(read, order):
    real = read(by_hand.matlab("a", (2, 3), range(6), order=order)).data
    assert_array_equal(real, np.array([[0.0, 2, 4], [1, 3, 5]]), strict=True)
    both = read(by_hand.matlab("a", (2, 3), range(6), [7] * 6, order)).data
    assert_array_equal(both, real + 7j)


def fill_as_matlab_does(file):
    scan, parts = file.create_group("scan"), np.dtype([("real", "f8"), ("imag", "f8")])
    scan.attrs["MATLAB_class"] = np.bytes_("struct")
    k = np.rec.fromarrays([COUNTING, -COUNTING], dtype=parts)
    by_hand.matlab_variable(scan, "k", k, "double")
    by_hand.matlab_variable(scan, "mask", (COUNTING[0] > 5).astype("u1"), "logical")
    by_hand.matlab_variable(scan, "note", np.array([[104, 105]], "u2"), "char")
    cells = [by_hand.matlab_variable(file, f"#refs#/{n}", COUNTING[n], "int64") for n in (0, 1)]
    references = np.array([[cell.ref for cell in cells]], h5py.ref_dtype)
    by_hand.matlab_variable(file, "psfs", references, "cell")


@pytest.mark.parametrize("version", [5, 7.3])
def test_both_kinds_of_matlab_file_give_the_same_fields_and_cells(tmp_path, version):
    path, cells = tmp_path / "a.mat", np.empty((1, 2), object)
    cells[0, 0], cells[0, 1] = COUNTING
    scan = {"k": COUNTING - 1j * COUNTING, "mask": COUNTING[0] > 5, "note": "hi"}
    if version == 5:
        scipy.io.savemat(path, {"scan": scan, "psfs": cells})
    else:
        by_hand.matlab_73(path, fill_as_matlab_does)
    assert_array_equal(gi.read(f"{path}:scan.k").data, scan["k"], strict=True)
    assert_array_equal(gi.read(f"{path}:mask").data, scan["mask"] * np.uint8(255), strict=True)
    assert_array_equal(gi.read(f"{path}:psfs/2").data, COUNTING[1])
    with pytest.raises(ValueError, match=r"no array of numbers called note; .*scan/k \(2 x 3 x 4"):
        gi.read(f"{path}:note")


def test_a_sparse_matlab_matrix_is_filled_in(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"mask": scipy.sparse.eye_array(3, format="csc")})
    assert_array_equal(gi.read(tmp_path / "a.mat").data, np.eye(3))


def test_bart_is_column_major_with_coils_in_the_fourth_place(tmp_path):
    header = "# Dimensions\n1 4 3 2 1 \n# Command\nfft 7 a b\n# Files\n >b <a\n"
    (tmp_path / "a.hdr").write_text(header)
    (tmp_path / "a.cfl").write_bytes(b"".join(struct.pack("<2f", n, 1) for n in range(24)))
    image = gi.read(tmp_path / "a.cfl")
    coil, read_out, line = np.indices((2, 4, 3))
    assert_array_equal(image.data, read_out + 4 * line + 12 * coil + 1j)
    assert image.axes == "KYX"


@pytest.mark.parametrize(
    ("header", "cause"),
    [(None, "a.hdr is missing"), ("# Dimensions\n4 5", "not a pair"), ("4 x", "whole numbers")],
)
def test_bart_needs_its_own_header(tmp_path, header, cause):
    (tmp_path / "a.cfl").write_bytes(bytes(8 * 24))
    if header:
        (tmp_path / "a.hdr").write_text(header)
    with pytest.raises(ValueError, match=cause):
        gi.read(tmp_path / "a.cfl")


def test_hdf5_in_any_byte_order_with_the_packing_and_blanks_of_netcdf(tmp_path):
    packing = {"scale_factor": 0.5, "add_offset": 10, "_FillValue": np.int16(7), "units": "K"}
    files.save_hdf5(tmp_path / "a.h5", COUNTING.astype(">i2"), axes="time:y:x", **packing)
    image = gi.read(tmp_path / "a.h5")
    assert_array_equal(image.data, np.where(COUNTING == 7, np.nan, COUNTING / 2 + 10))
    assert (image.axes, image.unit, image.data_range) == ("TYX", "K", 127.5)


def test_hdf5_labels_and_links(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["raw/data"] = COUNTING
        for axis, label in zip(file["raw/data"].dims, "cyx", strict=True):
            axis.label = label
        file["alias"], file["raw/up"] = h5py.SoftLink("/raw/data"), h5py.SoftLink("/")
        file["broken"] = h5py.ExternalLink("absent.h5", "/data")
    image = gi.read(f"{tmp_path}/a.h5:/alias")
    assert_array_equal(image.data, np.moveaxis(COUNTING, 0, -1))
    assert (image.axes, image.channel_axis) == ("YXC", -1)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_gives_its_finest_level_with_axes_and_units(tmp_path, version):
    stored = np.arange(120, dtype="u2").reshape(1, 2, 3, 4, 5) * 300
    axes = [("t", "time"), ("c", "channel"), ("z", "space", "nanometer")]
    axes += [(name, "space", "micrometer") for name in "yx"]
    by_hand.ome_zarr(tmp_path / "a", stored, axes, [1, 1, 2000, 0.5, 0.25], version)
    image = gi.read(tmp_path / "a")
    assert_array_equal(image.data, np.moveaxis(stored[0], 0, -1), strict=True)
    assert (image.axes, image.spacing_unit) == ("ZYXC", "um")
    assert image.spacing == pytest.approx((2, 0.5, 0.25))
    assert gi.read(f"{tmp_path}/a:1").spacing == pytest.approx((2, 0.5, 0.5))


@pytest.mark.parametrize(
    ("content", "values", "span"),
    [
        (b"P1\n# 1 is black\n3 2\n0 1 0\n110", [[255, 0, 255], [0, 0, 255]], None),
        (b"P4 3 2\n\x40\xc0", [[255, 0, 255], [0, 0, 255]], None),
        (b"P2 2 1 15\n3 # a remark\n12\n", [[3, 12]], 15),
        (b"P5 2 1 255\n\n ", [[10, 32]], None),
        (b"P5 2 1 4095\n\x01\x00\x00\x01", [[256, 1]], 4095),
        (b"P6 1 1 65535\n\x01\x00\x00\x01\x00\x02", [[[256, 1, 2]]], None),
        (b"Pf\n1 2\n1.0\n" + struct.pack(">2f", 1, 2), [[2], [1]], None),
    ],
)
def test_netpbm(read, content, values, span):
    image = read(content)
    assert (image.data.tolist(), image.data_range) == (values, span)


def test_twelve_bits_of_jpeg_2000_and_jpeg_are_kept(read):
    import imagecodecs

    values = files.wide(files.picture()) >> 4
    exact = read(imagecodecs.jpeg2k_encode(values, bitspersample=12))
    lossy = read(imagecodecs.jpeg8_encode(values, 100, bitspersample=12))
    assert_array_equal(exact.data, values)
    np.testing.assert_allclose(lossy.data, values, atol=2)
    assert exact.data_range == lossy.data_range == 4095


@pytest.mark.parametrize("name", ["a.gif", "a.png"])
def test_an_animation_is_a_series_in_time(tmp_path, name):
    frames = np.stack([np.roll(files.picture(), shift, 1) for shift in range(3)])
    first, *others = map(Image.fromarray, frames)
    first.save(tmp_path / name, save_all=True, append_images=others)
    image = gi.read(tmp_path / name)
    assert_array_equal(image.data, frames)
    assert image.axes == "TYX"


def test_tiff_keeps_bands_beyond_rgb_but_not_padding_and_knows_gdals_blank(tmp_path):
    bands, path = np.arange(60, dtype="u1").reshape(3, 4, 5), tmp_path / "a.tif"
    tifffile.imwrite(path, bands, photometric="rgb", planarconfig="contig", extrasamples=[0, 0])
    assert_array_equal(gi.read(path).data, bands)
    Image.fromarray(bands[..., :3]).convert("RGBX").save(path)
    assert_array_equal(gi.read(path).data, bands[..., :3])
    tifffile.imwrite(path, bands[..., 0], extratags=[(42113, "s", 0, "5")])
    assert np.argwhere(np.isnan(gi.read(path).data)).tolist() == [[0, 1]]


def test_a_tiff_that_ends_within_its_lists_is_refused(tmp_path, read):
    for page in COUNTING.astype("u1"):
        tifffile.imwrite(tmp_path / "pages.tif", page, append=True)
    with tifffile.TiffFile(tmp_path / "pages.tif") as file:
        end = file.pages[1].offset + 1
    with pytest.raises(ValueError, match="truncated"):
        read((tmp_path / "pages.tif").read_bytes()[:end])
    files.SAVERS["packbits.tif"](tmp_path / "rgba.tif", files.picture())
    with pytest.raises(ValueError, match="truncated"):
        read((tmp_path / "rgba.tif").read_bytes()[:-5])

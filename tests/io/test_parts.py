"""Reading lazily, and parts of an image that keep their place."""

import pickle
import tracemalloc

import dask.array
import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from numpy.testing import assert_allclose, assert_array_equal

import glmimaging as gi
from glmimaging.io import lazy, limits
from tests.io.test_images import STACK, STACK_SAVERS
from tests.io.test_places import on_the_map
from tests.support import by_hand, files
from tests.support.written import written_back

SIGNED = STACK.view("i2")
SAVERS = {
    name: lambda path, save=save: save(path, files.picture()) for name, save in files.SAVERS.items()
}
SAVERS |= {f"stack-{name}": save for name, save in STACK_SAVERS.items()} | {
    "blank.fits": lambda path: path.write_bytes(
        by_hand.fits(SIGNED, BLANK=int(SIGNED[0, 0, 0]), BSCALE=2)
    ),
    "packed.h5": lambda path: files.save_hdf5(
        path, SIGNED, scale_factor=0.5, _FillValue=SIGNED[0, 0, 0], axes="c:y:x"
    ),
    "truth.npy": lambda path: np.save(path, STACK > 30000),
    "rgba.tif": lambda path: tifffile.imwrite(
        path, (STACK[..., :4] % 3).astype("u1"), photometric="rgb"
    ),
}
IN_PARTS = (".tif", ".npy", ".fits", ".fz", ".h5", ".mrc", ".zarr")


@pytest.mark.parametrize(
    "name", [name for name in SAVERS if name.endswith(IN_PARTS)] + ["grey.png"]
)
def test_a_lazy_image_is_the_same_image(tmp_path, monkeypatch, name):
    monkeypatch.setattr(lazy, "_CHUNK", "400 B")
    SAVERS[name](tmp_path / name)
    whole, image = gi.read(tmp_path / name), gi.read(tmp_path / name, lazy=True)
    is_lazy = name not in ("grey.png", "palette.tif", "cmyk.tif")
    assert isinstance(image.values, dask.array.Array) == is_lazy
    assert (repr(image), image.spacing, image.dtype) == (repr(whole), whole.spacing, whole.dtype)
    assert_array_equal(pickle.loads(pickle.dumps(image.values)), whole.data)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(index=basic_indices(STACK.shape), name=st.sampled_from(["a.npy", "a.fits", "a.tif"]))
def test_lazy_values_take_any_index(tmp_path_factory, index, name):
    if not (path := tmp_path_factory.getbasetemp() / f"indexed-{name}").exists():
        {"a.npy": np.save, "a.fits": fits.writeto, "a.tif": tifffile.imwrite}[name](path, STACK)
    assert_array_equal(gi.read(path, lazy=True).values[index], STACK[index])


def save_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", data=values, chunks=(1, 256, 256))


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npy", np.save),
        ("a.tif", tifffile.imwrite),
        (
            "tiled.tif",
            lambda path, v: tifffile.imwrite(path, v, tile=(256, 256), compression="zstd"),
        ),
        ("a.fits", fits.writeto),
        ("a.mrc", mrcfile.write),
        ("a.h5", save_hdf5),
        ("a.zarr", lambda path, v: zarr.create_array(path, data=v, chunks=(1, 256, 256))),
    ],
)
def test_a_part_is_taken_from_a_file_that_would_not_fit(tmp_path, monkeypatch, name, save):
    values = np.zeros((8, 1024, 1024), "f4")
    values[5, 700:706, 300:307] = STACK[0]
    save(tmp_path / name, values)
    monkeypatch.setattr(lazy, "_CHUNK", "1 MiB")
    monkeypatch.setattr(limits, "memory_limit", lambda: values.nbytes / 4)
    with pytest.raises(ValueError, match="too large"):
        gi.read(tmp_path / name)
    image = gi.read(tmp_path / name, lazy=True)
    tracemalloc.start()
    part = image[5, 700:706, 300:307].data
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(part, STACK[0])
    assert peak < values.nbytes / 4


def test_a_file_that_is_cut_short_later_gives_one_line(tmp_path):
    np.save(tmp_path / "a.npy", STACK)
    image = gi.read(tmp_path / "a.npy", lazy=True)
    (tmp_path / "a.npy").write_bytes((tmp_path / "a.npy").read_bytes()[:-20])
    with pytest.raises(ValueError, match=r"a\.npy: the NumPy file is truncated"):
        np.asarray(image)


def test_a_part_keeps_its_axes_and_the_names_of_its_channels():
    image = gi.Image(STACK[None, ..., :2], "TZYC", channel_names=("GFP", "DAPI"))
    assert (image[0].axes, image[..., 1].axes, image[:, -1, 2:].shape) == ("ZYC", "TZY", (1, 4, 2))
    assert image[..., 1:].channel_names == ("DAPI",)
    assert [frame.axes for frame in image] == ["ZYC"]
    for index in (np.s_[:, ::2], np.s_[:, 3:3], np.s_[[0]], np.s_[0, 0, 0, 0, 0], None):
        with pytest.raises(IndexError, match="use its data"):
            image[index]


@pytest.mark.parametrize("order", ["TOP-DOWN", "BOTTOM-UP"])
@pytest.mark.parametrize("part", [np.s_[:], np.s_[1:], np.s_[:3, 1:], np.s_[1:3, 3:]])
def test_a_part_of_a_raw_frame_knows_its_colours(tmp_path, order, part):
    rows = [b"GB", b"RG"] if order == "BOTTOM-UP" else [b"RG", b"GB"]
    sites = np.tile(np.array([list(row) for row in rows], "u1"), (2, 3))
    fits.writeto(tmp_path / "a.fits", sites, fits.Header({"BAYERPAT": "RGGB", "ROWORDER": order}))
    result = gi.read(written_back(tmp_path / "a.fits", tmp_path, part=part)[-1])
    assert (
        result.bayer
        == gi.read(tmp_path / "a.fits")[part].bayer
        == sites[part][:2, :2].tobytes().decode()
    )


def in_fits(path, index):
    return WCS(fits.getheader(path)).all_pix2world([index[::-1]], 0)


def in_nifti(path, index):
    return nibabel.load(path).affine @ [*index, 1]


def in_mrc(path, index):
    with mrcfile.open(path) as file:
        return np.add(file.header.origin.item(), np.multiply(file.voxel_size.item(), index[::-1]))


def in_zarr(path, index):
    (level,) = gi.read(path).header["multiscales"][0]["datasets"]
    steps = {step["type"]: step[step["type"]] for step in level["coordinateTransformations"]}
    return np.multiply(steps["scale"], index) + steps.get("translation", 0)


def save_geotiff(path):
    keys = (1, 1, 0, 2, 1024, 0, 1, 1, 1025, 0, 1, 1)
    tags = [(33550, "d", 3, (30, 20, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 41e5, 0))]
    tifffile.imwrite(path, STACK, extratags=[*tags, (34735, "H", 12, keys)])


CUBE = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CTYPE3": "FREQ", "CRVAL3": 1e9, "CDELT3": 1e6}
SPACE = [(name, "space") for name in "zyx"]
PLACED = {
    "a.fits": (lambda path: fits.writeto(path, STACK, fits.Header(CUBE)), in_fits),
    "a.nii": (lambda path: files.save_nifti(path, STACK, np.diag([-2, 3, 4, 1])), in_nifti),
    "a.mrc": (
        lambda path: path.write_bytes(by_hand.mrc(STACK, cell=(7, 9, 20), origin=(1, 2, 3))),
        in_mrc,
    ),
    "a.zarr": (lambda path: by_hand.ome_zarr(path, STACK, SPACE, [4, 3, 2]), in_zarr),
    "a.tif": (save_geotiff, lambda path, index: on_the_map(path, index[:0:-1])),
}


@pytest.mark.parametrize("factor", [1, 3])
@pytest.mark.parametrize("name", PLACED)
def test_the_result_of_a_part_lies_where_the_part_lay(tmp_path, name, factor):
    save, place = PLACED[name]
    save(tmp_path / name)
    *_, path = written_back(tmp_path / name, tmp_path, factor, part=np.s_[2, 1:5, 3:])
    found = place(path, [0, factor + factor // 2, 2 * factor + factor // 2])
    assert_allclose(found, place(tmp_path / name, [2, 2, 5]), rtol=1e-9 if "tif" in name else 1e-6)

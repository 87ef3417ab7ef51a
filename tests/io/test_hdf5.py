"""HDF5 as netCDF, NeXus and detectors write it."""

import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import glmimaging as gi
from glmimaging.io.scans import read_scan

VALUES = np.arange(1, 61, dtype="u2").reshape(3, 4, 5)


@pytest.mark.parametrize("length", [512, 4096, 32768])
def test_the_signature_may_follow_a_long_block_of_the_users(tmp_path, length):
    with h5py.File(tmp_path / "a.dat", "w", userblock_size=length) as file:
        file["data"] = VALUES
    assert_array_equal(gi.read(tmp_path / "a.dat").data, VALUES)


@pytest.mark.parametrize("names", [("time", "y", "x"), ("step", "lat", "lon"), ("t", "i", "j")])
def test_netcdf_names_axes_by_dimension_scales(tmp_path, names):
    units = ["hours since 2020-01-01", "km", "m"]
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["v"] = VALUES
        for axis, name, size, unit in zip(file["v"].dims, names, VALUES.shape, units, strict=True):
            file[name] = -2.0 * np.arange(size)
            file[name].make_scale(name)
            file[name].attrs["units"] = unit
            axis.attach_scale(file[name])
    image = gi.read(tmp_path / "a.nc")
    assert (image.axes, image.frame_seconds) == ("TYX", 7200)
    assert (image.spacing, image.spacing_unit) == (pytest.approx((2000, 2)), "m")


@pytest.mark.parametrize(
    ("names", "axes"),
    [(["time", "y", "x"], "TYX"), (["energy", ".", "."], "EYX"), ("z:y:x", "ZYX")],
)
def test_nexus_names_the_signal_and_its_axes_in_the_group(tmp_path, names, axes):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        group = file.create_group("entry/data")
        group.attrs.update(NX_class="NXdata", signal="v", axes=names)
        group["v"], group["errors"], group["time"] = VALUES, VALUES, [0, 5, 10]
        group["time"].attrs["units"] = "ms"
    image = gi.read(tmp_path / "a.nxs")
    assert (image.axes, image.frame_seconds) == (axes, 0.005 if "T" in axes else None)


def save_virtual(folder, **options):
    layout = h5py.VirtualLayout(VALUES.shape, VALUES.dtype)
    for number in range(2):
        with h5py.File(folder / f"part{number}.h5", "w") as file:
            file.create_dataset("data", data=VALUES[number], **options)
        layout[number] = h5py.VirtualSource(f"part{number}.h5", "data", VALUES.shape[1:])
    with h5py.File(folder / "master.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    return folder / "master.h5"


def test_a_virtual_dataset_makes_up_no_values(tmp_path):
    master = save_virtual(tmp_path)
    assert_array_equal(gi.read(master).data, np.where(VALUES > 40, np.nan, VALUES))
    with h5py.File(tmp_path / "part1.h5", "w"):
        pass
    with pytest.raises(ValueError, match=r"part1\.h5:data, which is missing"):
        gi.read(master)
    (tmp_path / "part1.h5").unlink()
    with pytest.raises(ValueError, match=r"part1\.h5, which is missing"):
        gi.read(master)


def test_a_detectors_filter_is_loaded_when_a_file_needs_it(tmp_path):
    master = save_virtual(tmp_path, **hdf5plugin.Bitshuffle(cname="lz4"))
    code = "import sys, glmimaging; print(glmimaging.read(sys.argv[1]).data[:2].sum())"
    done = subprocess.run([sys.executable, "-c", code, master], capture_output=True, text=True)
    assert done.stdout == "820.0\n", done.stderr


@pytest.mark.parametrize("name", ["", ":detector/data", ":entry/data/data"])
def test_nxtomo_tells_projections_from_flats_and_darks_by_their_keys(tmp_path, name):
    keys, frames = np.array([2, 1, 1, 0, 3, 0, 0, 1]), np.arange(80).reshape(8, 2, 5)
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector["data"], detector["image_key"], detector["x_pixel_size"] = frames, keys, 6.5
        detector["x_pixel_size"].attrs["units"] = "um"
        file["entry/sample/rotation_angle"] = np.arange(8) * np.pi / 8
        file["entry/sample/rotation_angle"].attrs["units"] = "rad"
        file["entry/data/data"], file["entry/data/image_key"] = detector["data"], keys
    scan = read_scan(tmp_path / f"a.nxs{name}")
    for values, key in ((scan.values, 0), (scan.flats, 1), (scan.darks, 2)):
        assert_array_equal(values, frames[keys == key])
    assert_allclose(scan.angles, [67.5, 112.5, 135])
    assert (scan.layout, scan.pixel_size, scan.unit) == ("angles,slices,detectors", 6.5, "um")

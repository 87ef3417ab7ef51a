"""Any array, in any format that can hold it, is read as it was and written back as it was read."""

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

import glmimaging as gi
from glmimaging.io.writing import write_map
from tests.support import by_hand, files, microscopes
from tests.support.written import written_back

ALL_TYPES = "u1 i1 u2 i2 u4 i4 f4 f8"
STEPS = {"Z": 2.0, "Y": 0.5, "X": 0.25}


def save_ome_tiff(path, values, axes):
    metadata = {"axes": axes} | {f"PhysicalSize{axis}": step for axis, step in STEPS.items()}
    tifffile.imwrite(path, values, photometric="minisblack", metadata=metadata)


def save_imagej(path, values, axes):
    metadata = {"axes": axes, "unit": "um", "mode": "color"} | (
        {"spacing": 2} if "Z" in axes else {}
    )
    tifffile.imwrite(path, values, imagej=True, resolution=(4, 2), metadata=metadata)


def save_zarr(path, values, axes):
    kinds = {"T": ("time",), "C": ("channel",)}
    named = [(a.lower(), *kinds.get(a, ("space", "micrometer"))) for a in axes]
    by_hand.ome_zarr(path, values, named, [STEPS.get(a, 1) for a in axes], "0.5")


def save_nexus(path, values, axes):
    with h5py.File(path, "w") as file:
        file.attrs.update(signal="v", axes=list(axes.lower()))
        file["v"] = values.astype(values.dtype.newbyteorder(">"))
        for axis in set(axes) & set(STEPS):
            file[axis.lower()] = STEPS[axis] * np.arange(values.shape[axes.index(axis)])


def save_mrc(path, values, axes):
    mrcfile.write(path, values, voxel_size=(0.25, 0.5, 2))


def save_nifti(path, values, axes):
    files.save_nifti(path, values, np.diag([0.25, 0.5, 2, 1]))


FORMATS = {
    "a.ome.tif": (save_ome_tiff, "YX ZYX CYX TZCYX CTYX ZTYX", ALL_TYPES),
    "a.tif": (save_imagej, "YX ZYX TYX CYX TZCYX", "u1 u2 i2 f4"),
    "a.zarr": (save_zarr, "YX TYX CZYX TCZYX", ALL_TYPES),
    "a.nxs": (save_nexus, "YX TYX ZYX TZYX CYX", ALL_TYPES),
    "a.mrc": (save_mrc, "YX ZYX", "i1 u2 i2 f4"),
    "a.nii": (save_nifti, "XY XYZ XYZT", ALL_TYPES),
    "a.lif": (
        lambda path, v, axes: microscopes.lif(path, {"a": (v, axes)}),
        "YX CYX TZCYX",
        "u1 u2",
    ),
    "a.fits": (lambda path, values, axes: fits.writeto(path, values), "YX", ALL_TYPES),
}


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=12, derandomize=True, deadline=None)
@given(data=st.data())
def test_values_type_axes_and_spacing_survive(tmp_path_factory, name, data):
    save, layouts, types = FORMATS[name]
    axes, dtype = (data.draw(st.sampled_from(each.split())) for each in (layouts, types))
    shape = [2 if axis == "C" else data.draw(st.integers(2, 4)) for axis in axes]
    finite = {"allow_nan": False, "min_value": -1e6, "max_value": 1e6} if "f" in dtype else None
    values = data.draw(arrays(dtype, shape, elements=finite))
    if "C" in axes:  # channels that are equal would be read as one
        np.moveaxis(values, axes.index("C"), -1)[(0,) * (len(axes) - 1)] = 0, 1
    folder = tmp_path_factory.mktemp("trip")
    save(folder / name, values, axes)
    for path in (folder / name, *written_back(folder / name, folder, dtype="input")):
        image = gi.read(path)
        read_as = axes if name == "a.nii" else image.axes  # whose TIFF keeps its order of axes
        assert_array_equal(image.data, np.einsum(f"{axes}->{read_as}", values), strict=True)
        has_no_labels = path.name == "mean.tif" and axes in ("XYZT", "ZTYX")  # in ImageJ's order
        if name != "a.fits" and not has_no_labels:
            assert image.spacing == pytest.approx([STEPS[a] for a in read_as if a in STEPS])


def test_the_inputs_type_is_rounded_to_and_what_does_not_fit_is_told(tmp_path):
    image = gi.Image(np.zeros((1, 4), "u1")).holding(np.array([[-0.4, 2.6, 255.4, 300]]))
    with pytest.warns(UserWarning, match="^1 values, from -?0 to 300, do not fit uint8"):
        (path,) = write_map(tmp_path / "mean", image, "input")
    assert_array_equal(tifffile.imread(path), np.array([[0, 3, 255, 255]], "u1"), strict=True)


@pytest.mark.parametrize(
    ("attributes", "dtype"),
    [
        ({"RescaleSlope": 1, "RescaleIntercept": -1024}, "i2"),
        ({"RescaleSlope": 100, "RescaleIntercept": -1024}, "i4"),
        ({"RescaleSlope": 0.5, "RescaleIntercept": 0}, "f4"),
        ({"PixelPaddingValue": 0}, "u2"),
    ],
)
def test_the_type_for_scaled_or_padded_integers(tmp_path, attributes, dtype):
    files.save_dicom(tmp_path / "a.dcm", np.array([[0, 4095]], "u2"), **attributes)
    assert gi.read(tmp_path / "a.dcm").stored_dtype == dtype


def test_double_precision_is_kept_on_request(tmp_path):
    values = 1e9 + np.random.default_rng(0).random((3, 4, 5))
    save_ome_tiff(tmp_path / "a.ome.tif", values, "ZYX")
    for path in written_back(tmp_path / "a.ome.tif", tmp_path, dtype=np.float64):
        image = gi.read(path)
        assert_array_equal(image.data, values)
        assert (image.axes, image.spacing) == ("ZYX", (2, 0.5, 0.25))

"""Arrays of other libraries as images."""

import dask.array
import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

from glmimaging.image import Image, as_image

VALUES = np.arange(120.0).reshape(3, 2, 4, 5)


def test_xarray_gives_axes_spacing_times_and_names():
    coordinates = {
        "when": np.array(["2020-01-01", "2020-01-02", "2020-01-03"], "M8[ns]"),
        "stain": ["GFP", "DAPI"],
        "y": ("y", [0, 500, 1000, 1500], {"units": "nm"}),
        "x": ("x", np.arange(5) / -4, {"units": "µm"}),
    }
    image = as_image(xarray.DataArray(VALUES, coordinates, list(coordinates), attrs={"units": "K"}))
    assert_array_equal(image.data, np.moveaxis(VALUES, 1, -1))
    assert (image.axes, image.spacing, image.spacing_unit) == ("TYXC", (0.5, 0.25), "um")
    assert (image.frame_seconds, image.channel_names, image.unit) == (86400, ("GFP", "DAPI"), "K")


def test_axes_with_no_meaning_and_uneven_steps_tell_nothing():
    image = as_image(xarray.DataArray(VALUES, {"dim_2": [0, 1, 2, 9]}))
    assert (image.axes, image.spacing) == ("QQYX", None)


def test_a_dask_array_is_read_only_when_its_data_is_asked_for():
    reads = []
    lazy = dask.array.from_array(VALUES, chunks=2).map_blocks(
        lambda block: reads.append(1) or block, meta=VALUES
    )
    image = as_image(xarray.DataArray(lazy, dims=["t", "c", "y", "x"])).grey().squeezed()
    assert (image.shape, image.dtype, reads) == ((3, 4, 5), np.float64, [])
    assert_array_equal(image.data, VALUES.mean(1))


def test_masked_entries_are_unobserved():
    image = as_image(np.ma.masked_equal(np.array([[1, 2]], "u1"), 2))
    assert (image.unobserved.tolist(), image.span) == ([[False, True]], 255)


def test_what_is_no_image_is_refused():
    with pytest.raises(ValueError, match="must be numeric"):
        as_image([["a"]])
    with pytest.raises(ValueError, match=r"axes must be .* \(3, 2, 4, 5\), got 'YX'"):
        Image(VALUES, "YX")

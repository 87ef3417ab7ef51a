"""The user's labels or weight maps, of which any box is held as one sparse matrix."""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging._base.boxes import Box, shape_of
from glmimaging.io.lazy import loaded

# The letters of an `Image`. Each channel is measured by itself, and so is each frame in time.
CHANNELS, TIME, NAMED_SPACE = "CSEK", "T", "ZYX"


class Regions(NamedTuple):
    """A row for each region, or for each frame of it if the labels have an axis of time."""

    weights: csr_array  # over the flattened labels
    labels: np.ndarray
    frames: np.ndarray  # of each row, counted in the whole image
    axes: tuple[int, ...]  # of the image, which the labels have too
    shape: Shape  # along those


class Labels(NamedTuple):
    """They are checked, but may still lie in their file."""

    values: Any
    axes: tuple[int, ...]  # of the image, which the labels have too
    shape: Shape  # along those
    times: list[int]  # the places among those of any axes of time

    def regions(self, box: Box) -> Regions:
        """Those that have a pixel in `box`, over its pixels."""
        if self.values.ndim > len(box):
            maps = (loaded(each[box]).reshape(1, -1).astype(np.float64) for each in self.values)
            entries = vstack([csr_array(each) for each in maps]).tocoo()
            labels, pixels, weights = entries.row + 1, entries.col, entries.data
        else:
            pixels = np.flatnonzero(image := loaded(self.values[box]))
            labels, weights = image.ravel()[pixels], np.ones(len(pixels))
        numbers, keys = np.unique(labels, return_inverse=True)
        shape, count = shape_of(box), 1
        for axis in self.times:
            along = pixels // math.prod(shape[axis + 1 :]) % shape[axis] + box[axis].start
            keys, count = keys * self.shape[axis] + along, count * self.shape[axis]
        present, rows = np.unique(keys, return_inverse=True)
        matrix = csr_array((weights, (rows, pixels)), (len(present), math.prod(shape)))
        numbers = numbers.astype(np.int64)[present // count]
        return Regions(matrix, numbers, present % count, self.axes, shape)


def labels_of(array: Any, shape: Shape, letters: str, name: str) -> Labels:
    """For an image whose axes have these `letters`. `array` may be Dask's."""
    if array.dtype.kind == "f" and not loaded(np.isfinite(array).all()):
        if isinstance(array, np.ndarray):
            validation.require_finite(name, array)
        raise ValueError(f"{name} must be finite, but has NaN or infinite values")
    fitting = fitting_axes(shape, letters)
    as_image, as_stack = fitting.get(array.shape), fitting.get(array.shape[1:])
    if as_stack is not None and (as_image is None or array.dtype.kind not in "iu"):
        _check_maps(name, array)
        axes = as_stack
    elif as_image is not None:
        _check_image(name, array)
        axes = as_image
    else:
        shapes = " or ".join(map(str, fitting))
        raise ValueError(
            f"{name} has shape {array.shape}, but the result needs an image of labels of shape "
            f"{shapes}, or a stack of weight maps with one more axis in front"
        )
    times = [place for place, axis in enumerate(axes) if letters[axis] == TIME]
    return Labels(array, axes, tuple(shape[axis] for axis in axes), times)


def fitting_axes(shape: Shape, letters: str) -> dict[Shape, tuple[int, ...]]:
    """The shapes that labels may have. They may lack any axis that is not known to be space."""
    usable = [axis for axis, letter in enumerate(letters) if letter not in CHANNELS]
    optional = [axis for axis in usable if letters[axis] not in NAMED_SPACE]
    fitting: dict[Shape, tuple[int, ...]] = {}
    for count in range(min(len(optional), len(usable) - 1) + 1):
        for left_out in combinations(optional, count):
            axes = tuple(axis for axis in usable if axis not in left_out)
            fitting.setdefault(tuple(shape[axis] for axis in axes), axes)
    return fitting


def _check_image(name: str, image: Any) -> None:
    if image.dtype.kind not in "biu":
        raise ValueError(
            f"{name} must hold whole numbers, one for each region, but its type is {image.dtype}; "
            "convert it to integers, or if it is a weight map, make it a stack of one"
        )
    if image.dtype.kind == "i" and (least := loaded(image.min())) < 0:
        raise ValueError(f"{name} goes down to {least}; regions count from 1, and 0 is none")
    if not loaded(image.any()):
        raise ValueError(f"{name} has no region: it is zero everywhere")


def _check_maps(name: str, stack: Any) -> None:
    for number, each in enumerate(stack, 1):
        if not loaded(each.any()):
            raise ValueError(f"map {number} of {name} has no region: it is zero everywhere")
        if each.dtype.kind in "iu" and loaded(((each > 0) & (each < loaded(each.max()))).any()):
            raise ValueError(
                f"{name} has shape {stack.shape}, which is one axis more than an image of labels "
                "has here; if these are weight maps, convert them to floats"
            )

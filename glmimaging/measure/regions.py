"""The user's labels or weight maps, checked and held as one sparse matrix."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from glmimaging._base import validation
from glmimaging._base.arrays import Shape

# The letters of an `Image`. Each channel is measured by itself, and so is each frame in time.
CHANNELS, TIME, NAMED_SPACE = "CSEK", "T", "ZYX"


class Regions(NamedTuple):
    """A row for each region, or for each frame of it if the labels have an axis of time."""

    weights: csr_array  # over the flattened labels
    labels: np.ndarray
    axes: tuple[int, ...]  # of the image, which the labels have too
    shape: Shape  # along those


def regions_of(labels: Any, shape: Shape, letters: str, name: str = "labels") -> Regions:
    """For an image whose axes have these `letters`."""
    array = validation.numeric_array(name, labels)
    validation.require_finite(name, array)
    fitting = fitting_axes(shape, letters)
    as_image, as_stack = fitting.get(array.shape), fitting.get(array.shape[1:])
    if as_stack is not None and (as_image is None or array.dtype.kind not in "iu"):
        axes, (weights, numbers) = as_stack, _of_maps(name, array)
    elif as_image is not None:
        axes, (weights, numbers) = as_image, _of_labels(name, array)
    else:
        shapes = " or ".join(map(str, fitting))
        raise ValueError(
            f"{name} has shape {array.shape}, but the result needs an image of labels of shape "
            f"{shapes}, or a stack of weight maps with one more axis in front"
        )
    regions = Regions(weights, numbers, axes, tuple(shape[axis] for axis in axes))
    times = [place for place, axis in enumerate(axes) if letters[axis] == TIME]
    return _frame_by_frame(regions, times) if times else regions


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


def _of_labels(name: str, image: np.ndarray) -> tuple[csr_array, np.ndarray]:
    if image.dtype.kind not in "biu":
        raise ValueError(
            f"{name} must hold whole numbers, one for each region, but its type is {image.dtype}; "
            "convert it to integers, or if it is a weight map, make it a stack of one"
        )
    if image.min() < 0:
        raise ValueError(f"{name} goes down to {image.min()}; regions count from 1, and 0 is none")
    pixels = np.flatnonzero(image)
    if not pixels.size:
        raise ValueError(f"{name} has no region: it is zero everywhere")
    numbers, rows = np.unique(image.ravel()[pixels], return_inverse=True)
    weights = csr_array((np.ones(len(pixels)), (rows, pixels)), (len(numbers), image.size))
    return weights, numbers.astype(np.int64)


def _of_maps(name: str, stack: np.ndarray) -> tuple[csr_array, np.ndarray]:
    maps = stack.reshape(len(stack), -1)
    if (empty := np.flatnonzero(~maps.any(axis=1))).size:
        raise ValueError(f"map {empty[0] + 1} of {name} has no region: it is zero everywhere")
    if maps.dtype.kind in "iu" and ((maps > 0) & (maps < maps.max(axis=1, keepdims=True))).any():
        raise ValueError(
            f"{name} has shape {stack.shape}, which is one axis more than an image of labels has "
            "here; if these are weight maps, convert them to floats"
        )
    places = np.nonzero(maps)
    weights = csr_array((maps[places].astype(np.float64), places), maps.shape)
    return weights, np.arange(1, len(stack) + 1)


def _frame_by_frame(regions: Regions, times: list[int]) -> Regions:
    entries = regions.weights.tocoo()
    places = np.unravel_index(entries.col, regions.shape)
    sizes = len(regions.labels), *(regions.shape[axis] for axis in times)
    keys = np.ravel_multi_index((entries.row, *(places[axis] for axis in times)), sizes)
    present, rows = np.unique(keys, return_inverse=True)
    weights = csr_array((entries.data, (rows, entries.col)), (len(present), entries.shape[1]))
    labels = regions.labels[np.unravel_index(present, sizes)[0]]
    return regions._replace(weights=weights, labels=labels)

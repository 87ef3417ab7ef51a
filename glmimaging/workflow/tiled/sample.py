"""Which parts of a large input its plan is made from.

A sample takes a few runs of entries along each axis, so rows stay rows and frames keep neighbours.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from dask.array import coarsen

from glmimaging._base.arrays import Shape
from glmimaging._base.boxes import Box
from glmimaging.image import SPACE, Image
from glmimaging.io.lazy import in_chunks, loaded
from glmimaging.observation.blanks import padding_of
from glmimaging.workflow.tiled.margins import GRID
from glmimaging.workflow.tiled.whole import Runs

MOST_VALUES, MOST_IN_A_PLANE, LEAST_IN_A_PLANE = 2**21, 2**20, 2**16
MOST_RUNS, SHORTEST_IN_A_PLANE, SHORTEST_IN_DEPTH = 4, 96, 8
LEAST_DEPTH, MOST_DEPTH, MOST_CHANNELS = 16, 64, 8
COARSE_SIDE = 256
STRIDE, BLOCK = 4, 8  # the search for light looks at so many pixels, so far apart, at a time


def gathered(values: Any, runs: Runs, box: Box = ()) -> np.ndarray:
    """The runs along each axis, side by side."""
    if len(box) == len(runs):
        return loaded(values[box])
    parts = [gathered(values, runs, (*box, run)) for run in runs[len(box)]]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, len(box))


def sample_of(image: Image, centre: Shape, in_one_piece: bool) -> Runs:
    """It holds `centre`. Where the data is blurred, a joint would be an edge that no blur has."""
    plane = plane_of(image)
    runs = []
    for axis, length in enumerate(_lengths(image, in_one_piece)):
        shortest = SHORTEST_IN_A_PLANE if axis in plane else SHORTEST_IN_DEPTH
        count = 1 if in_one_piece else min(max(length // shortest, 1), MOST_RUNS)
        grid = GRID if axis in plane else 1
        runs.append(spread(image.shape[axis], length, count, centre[axis], grid))
    return runs


def spread(size: int, length: int, count: int, centre: int, grid: int = 1) -> list[slice]:
    """`count` runs, about `length` in all, evenly apart but for the one that holds `centre`."""
    if length >= size:
        return [slice(0, size)]
    each, middles = max(length // count // grid, 1) * grid, (np.arange(count) + 0.5) * size / count
    middles[np.abs(middles - centre).argmin()] = centre
    starts = np.clip(middles - each / 2, 0, size - each).astype(int) // grid * grid
    return [slice(start, start + each) for start in starts.tolist()]


def brightest_place(image: Image) -> Shape:
    """Of the blocks that are not blank. It shows the range, and how noise grows with the light."""
    plane = plane_of(image)
    steps = np.array([STRIDE if axis in plane else 1 for axis in range(image.ndim)])
    values = in_chunks(image.values)[tuple(slice(None, None, step) for step in steps.tolist())].real
    sides = {
        axis: min(BLOCK, size) if axis in plane else 1 for axis, size in enumerate(values.shape)
    }
    blocks, seen = partial(coarsen, axes=sides, trim_excess=True), np.isfinite(values)
    means = blocks(np.sum, np.where(seen, values, 0).astype(float)) / blocks(np.sum, seen).clip(1)
    light = np.where(blocks(np.max, np.where(seen, values, -np.inf)) > means, means, -np.inf)
    place = np.array(np.unravel_index(loaded(light.argmax()), light.shape))
    return tuple(((place + 0.5) * [*sides.values()] * steps).astype(int).tolist())


def is_padded(image: Image, runs: Runs) -> bool:
    """Whether any plane of a sample is blank or has padding, as a coarse grid over it shows."""
    plane = plane_of(image)
    values = image.values
    for axis, own in enumerate(runs):
        coarse = np.unique(np.linspace(0, image.shape[axis] - 1, COARSE_SIDE).astype(int))
        values = np.take(values, coarse if axis in plane else np.r_[*own], axis)
    planes = np.moveaxis(loaded(values), plane, (-2, -1))
    planes = planes.reshape(-1, *planes.shape[-2:])
    return any(each.min() == each.max() or padding_of(each).any() for each in planes)


def plane_of(image: Image) -> list[int]:
    """The picture's two axes, which are the longest of space if nothing says otherwise."""
    space = [axis for axis, letter in enumerate(image.axes) if letter in SPACE]
    is_last_a_stack = len(space) == 3 and 2 * image.shape[space[2]] <= image.shape[space[0]]
    return space[:2] if is_last_a_stack and "Q" in image.axes else space[-2:]


def _lengths(image: Image, in_one_piece: bool) -> list[int]:
    plane, shape = plane_of(image), image.shape
    channels = max(shape) if in_one_piece else MOST_CHANNELS  # each may have a kernel of its own
    lengths = [
        1 if axis in plane else min(size, channels if letter in "CS" else 2)
        for axis, (letter, size) in enumerate(zip(image.axes, shape, strict=True))
    ]
    stacked = [a for a, letter in enumerate(image.axes) if a not in plane and letter not in "CS"]
    depth = max(stacked, key=lambda a: (image.axes[a] in SPACE, shape[a]), default=None)
    if depth is not None:
        is_blurred = in_one_piece and image.axes[depth] in SPACE
        fitting = MOST_VALUES // (math.prod(lengths) * shape[plane[0]] * shape[plane[1]])
        wanted = MOST_DEPTH if is_blurred else min(max(fitting, LEAST_DEPTH), MOST_DEPTH)
        lengths[depth] = min(shape[depth], wanted)
    pixels = min(max(MOST_VALUES // math.prod(lengths), LEAST_IN_A_PLANE), MOST_IN_A_PLANE)
    short, long = sorted(plane, key=lambda axis: shape[axis])
    lengths[short] = min(shape[short], math.isqrt(pixels))
    lengths[long] = min(shape[long], pixels // lengths[short])
    return lengths

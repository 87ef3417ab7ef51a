"""Which regions the labels hold, and where, without their pixels."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from glmimaging._base.arrays import Shape
from glmimaging._base.boxes import Box, slabs
from glmimaging.measure.regions import Labels, Regions

MOST_AT_ONCE = 2**21  # pixels


class Census(NamedTuple):
    """Its rows are those of the `Regions` of the whole image."""

    labels: np.ndarray
    frames: np.ndarray
    area: np.ndarray
    pixels: np.ndarray  # how many each has
    ends: np.ndarray  # its first and last places, of shape (2, axes, rows)

    def rows_of(self, regions: Regions) -> np.ndarray:
        return np.searchsorted(
            _keys(self.labels, self.frames), _keys(regions.labels, regions.frames)
        )


def census_of(labels: Labels) -> Census:
    parts = []
    for box in slabs(labels.shape, MOST_AT_ONCE):
        weights, numbers, frames, _, shape = labels.regions(box)
        sides = (side.maximum(0).sum(axis=1) for side in (weights, -weights))
        ends = ends_of(weights, shape) + corner_of(box)
        parts.append((numbers, frames, *sides, np.diff(weights.indptr), ends))
    numbers, frames, *sums, ends = (np.concatenate(each, -1) for each in zip(*parts, strict=True))
    order = np.lexsort([frames, numbers])
    _, starts = np.unique(_keys(numbers, frames)[order], return_index=True)
    above, below, pixels = (np.add.reduceat(each[order], starts) for each in sums)
    first, last = ends[..., order]
    ends = np.stack([np.minimum.reduceat(first, starts, 1), np.maximum.reduceat(last, starts, 1)])
    chosen = order[starts]
    return Census(numbers[chosen], frames[chosen], np.maximum(above, below), pixels, ends)


def ends_of(weights: csr_array, shape: Shape) -> np.ndarray:
    """As a census has them. No row may be empty."""
    ends = np.empty((2, len(shape), weights.shape[0]), int)
    for axis, size in enumerate(shape):
        along = weights.indices // math.prod(shape[axis + 1 :]) % size
        ends[:, axis] = [
            end.reduceat(along, weights.indptr[:-1]) for end in (np.minimum, np.maximum)
        ]
    return ends


def corner_of(box: Box) -> np.ndarray:
    return np.array([[span.start] for span in box])


def _keys(labels: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Records, which sort by the first and then by the second."""
    return np.rec.fromarrays([labels, frames], formats="i8,i8")

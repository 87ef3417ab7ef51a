"""Forward differences on a grid."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Shape, namespace
from glmimaging.operators.base import MAX_BASIS_ELEMENTS, Operator

BOUNDARIES = ("free", "circular")


class Differences(Operator):
    """Forward differences ``x[i + 1] - x[i]`` along each of several axes.

    The output has shape ``(len(axes), *shape)``.

    Parameters
    ----------
    shape : tuple of int
        Shape of the input.
    axes : sequence of int, optional
        The axes to difference along, in increasing order. All by default.
    boundary : {"free", "circular"}
        With "free", no difference crosses the border and the last one along each axis is zero.
        With "circular", it wraps around.
    """

    _settled = ("axes", "boundary")

    def __init__(
        self, shape: int | Shape, *, axes: Sequence[int] | None = None, boundary: str = "free"
    ) -> None:
        shape = validation.shape_tuple("shape", shape)
        every = range(len(shape))
        self.axes = tuple(every if axes is None else (a + len(shape) * (a < 0) for a in axes))
        if not self.axes or self.axes != tuple(a for a in every if a in self.axes):
            raise ValueError(f"axes must be increasing axes of the shape {shape}, got {axes}")
        self.boundary = validation.one_of("boundary", boundary, BOUNDARIES)
        super().__init__(shape, (len(self.axes), *shape))

    def apply(self, x: Array) -> Array:
        xp = namespace(x)
        parts = [self._clear_border(xp.roll(x, -1, axis=a + 1) - x, a) for a in self.axes]
        return xp.stack(parts, axis=1)

    def apply_adjoint(self, y: Array) -> Array:
        return self._gather_at_pixels(y, sign=-1)

    def gram_diagonal(self, weights: Array) -> Array:
        return self._gather_at_pixels(weights, sign=1)

    def null_space(self) -> np.ndarray | None:
        """A constant for each slice that no difference links to another, unless there are many."""
        separate = [1 if a in self.axes else size for a, size in enumerate(self.in_shape)]
        count = math.prod(separate)
        if count > 4 and count * math.prod(self.in_shape) > MAX_BASIS_ELEMENTS:
            return None
        basis = np.eye(count).reshape(count, *separate) * (count / math.prod(self.in_shape)) ** 0.5
        return np.broadcast_to(basis, (count, *self.in_shape))

    def _gather_at_pixels(self, y: Array, sign: int) -> Array:
        """Each pixel's sum of the edge that ends on it and `sign` times the one that starts."""
        total = 0
        for row, axis in enumerate(self.axes):
            edges = self._clear_border(sign * y[:, row], axis)
            total = total + (edges + sign * namespace(y).roll(edges, 1, axis=axis + 1))
        return total

    def _clear_border(self, batch: Array, axis: int) -> Array:
        return clear_border(batch, axis, self.boundary)

    def _padding_rows(self) -> np.ndarray:
        rows = [self._clear_border(np.ones((1, *self.in_shape), bool), a) for a in self.axes]
        return ~np.concatenate(rows)

    def _to_sparse(self) -> Any:
        from scipy import sparse

        pixels = np.arange(math.prod(self.in_shape)).reshape(self.in_shape)
        rows = np.flatnonzero(~self._padding_rows())
        ends = np.stack([np.roll(pixels, -1, axis) for axis in self.axes]).ravel()[rows]
        entries = np.repeat([1.0, -1.0], rows.size)
        places = np.tile(rows, 2), np.concatenate([ends, rows % pixels.size])
        return sparse.csr_array((entries, places), shape=(math.prod(self.out_shape), pixels.size))


def clear_border(batch: Array, axis: int, boundary: str) -> Array:
    """Zero, in place, the values of the edges along `axis` that link no two pixels."""
    if boundary == "free" or batch.shape[axis + 1] == 1:
        batch[(slice(None),) * (axis + 1) + (-1,)] = 0
    return batch

"""Correlation with several small filters."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from glmimaging import validation
from glmimaging.arrays import Array, Constant, Shape, namespace
from glmimaging.operators.base import Operator
from glmimaging.operators.differences import BOUNDARIES, Differences

MAX_SPARSE_ENTRIES = 2**23
# Filters of unit norm that respond less than this, rounded to float32, do not respond at all.
BLIND = 1e-6


class FilterBank(Operator):
    """The responses of an array to several small filters, by correlation over its last axes.

    The output has shape ``(n_filters, *planes, *positions)``, where `planes` are the leading axes
    of `shape` that the filters do not have. Each plane is filtered on its own.

    Parameters
    ----------
    filters : array
        Of shape ``(n_filters, height, width)`` for images. Other numbers of axes work alike.
    shape : tuple of int
        Shape of the input.
    boundary : {"free", "circular"}
        With "free", only windows that lie inside the array count, as in
        ``scipy.signal.correlate(x, f, "valid")``. With "circular", there is a window for each
        entry, as in ``scipy.ndimage.correlate(x, f, mode="wrap")``.

    Examples
    --------
    >>> import numpy as np
    >>> from glmimaging.operators import FilterBank
    >>> second_difference = FilterBank([[[1.0, -2.0, 1.0]]], (2, 4))
    >>> second_difference(np.array([[0, 1, 4, 9], [0, 1, 2, 3]]))
    array([[[2., 2.],
            [0., 0.]]])
    """

    def __init__(self, filters: Any, shape: int | Shape, *, boundary: str = "free") -> None:
        shape = validation.shape_tuple("shape", shape)
        self.filters = validation.finite_array("filters", filters)
        self.boundary = validation.one_of("boundary", boundary, BOUNDARIES)
        self._window: Shape = self.filters.shape[1:]
        if not 1 <= len(self._window) <= len(shape):
            raise ValueError(
                f"filters must have the shape (n_filters, *window), with a window of 1 to "
                f"{len(shape)} axes to fit the shape {shape}, got {self.filters.shape}"
            )
        self._planes = shape[: -len(self._window)]
        self._extent = shape[-len(self._window) :]
        if any(size < width for size, width in zip(self._extent, self._window, strict=True)):
            raise ValueError(f"shape {shape} is smaller than the filters, of size {self._window}")
        self._positions = self._extent
        if self.boundary == "free":
            self._positions = tuple(int(n) for n in np.subtract(self._extent, self._window) + 1)
        self._taps = Constant(self.filters.reshape(len(self.filters), *[1] * len(shape), -1))
        super().__init__(shape, (len(self.filters), *self._planes, *self._positions))

    def apply(self, x: Array) -> Array:
        taps, total = self._taps.like(x), 0
        for index, pixels in enumerate(self._under_each_tap(x)):
            total += taps[..., index] * pixels[:, None]
        return total

    def apply_adjoint(self, y: Array) -> Array:
        return self._spread(y, self._taps.like(y))

    def gram_diagonal(self, weights: Array) -> Array:
        return self._spread(weights, self._taps.like(weights) ** 2)

    def null_space(self) -> np.ndarray | None:
        """Known where the filters see every pattern, or all but a constant on each plane."""
        rows = self.filters.reshape(len(self.filters), -1)
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        rows = rows / np.where(lengths > 0, lengths, 1.0)
        unseen = rows.shape[1] - np.linalg.matrix_rank(rows, tol=BLIND)
        if unseen == 0:
            return np.empty((0, *self.in_shape))
        linked = [len(self._planes) + a for a, width in enumerate(self._window) if width > 1]
        if unseen == 1 and linked and np.abs(rows.sum(axis=1)).max() <= BLIND:
            return Differences(self.in_shape, axes=linked).null_space()
        return None

    def _under_each_tap(self, x: Array) -> Iterator[Array]:
        """For each tap of a filter, the entries that it meets at every position of the window."""
        for tap in np.ndindex(self._window):
            yield x[self._region(tap)] if self.boundary == "free" else self._roll(x, tap, -1)

    def _spread(self, y: Array, taps: Array) -> Array:
        xp = namespace(y)
        total = xp.zeros((y.shape[0], *self.in_shape), dtype=y.dtype, device=y.device)
        for index, tap in enumerate(np.ndindex(self._window)):
            share = xp.sum(taps[..., index] * y, axis=1)
            if self.boundary == "free":
                total[self._region(tap)] += share
            else:
                total += self._roll(share, tap, 1)
        return total

    def _region(self, tap: Shape) -> tuple[Any, ...]:
        return (..., *(slice(t, t + n) for t, n in zip(tap, self._positions, strict=True)))

    def _roll(self, x: Array, tap: Shape, sign: int) -> Array:
        shifts = tuple(sign * (t - width // 2) for t, width in zip(tap, self._window, strict=True))
        return namespace(x).roll(x, shifts, axis=tuple(range(-len(tap), 0)))

    def _to_sparse(self) -> Any:
        from scipy import sparse

        n_rows, n_taps = math.prod(self.out_shape), math.prod(self._window)
        if n_rows * n_taps > MAX_SPARSE_ENTRIES:
            return None
        pixels = np.arange(math.prod(self.in_shape)).reshape(self.in_shape)
        columns = np.stack(list(self._under_each_tap(pixels)), axis=-1)
        entries, columns = np.broadcast_arrays(self._taps.value, columns)
        places = np.repeat(np.arange(n_rows), n_taps), columns.ravel()
        return sparse.csr_array((entries.ravel(), places), shape=(n_rows, pixels.size))

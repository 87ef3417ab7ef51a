"""Correlation with several small filters."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Constant, Shape, like, namespace
from glmimaging.operators.base import Operator
from glmimaging.operators.differences import Differences

BOUNDARIES = ("valid", "circular", "reflect")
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
    boundary : {"valid", "circular", "reflect"}
        With "valid", only windows that lie inside the array count, as in
        ``scipy.signal.correlate(x, f, "valid")``. With the others there is a window for each entry,
        as in ``scipy.ndimage.correlate`` with the mode "wrap" or "reflect".

    Examples
    --------
    >>> import numpy as np
    >>> from glmimaging.operators import FilterBank
    >>> second_difference = FilterBank([[[1.0, -2.0, 1.0]]], (2, 4))
    >>> second_difference(np.array([[0, 1, 4, 9], [0, 1, 2, 3]]))
    array([[[2., 2.],
            [0., 0.]]])
    """

    _settled = ("filters", "boundary")

    def __init__(self, filters: Any, shape: int | Shape, *, boundary: str = "valid") -> None:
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
        # Along each axis, the entries that the windows slide over, and the padding before them.
        self._sources = [np.arange(size) for size in self._extent]
        self._margins = (0,) * len(self._window)
        if self.boundary != "valid":
            mode: Any = "wrap" if self.boundary == "circular" else "symmetric"
            self._margins = tuple(width // 2 for width in self._window)
            pairs = zip(self._sources, self._window, strict=True)
            self._sources = [np.pad(s, (n // 2, (n - 1) // 2), mode) for s, n in pairs]
        self._padded = tuple(map(len, self._sources))
        self._positions = tuple((np.subtract(self._padded, self._window) + 1).tolist())
        if min(self._positions) < 1:
            raise ValueError(f"shape {shape} is smaller than the filters, of size {self._window}")
        self._taps = Constant(self.filters.reshape(len(self.filters), *[1] * len(shape), -1))
        super().__init__(shape, (len(self.filters), *self._planes, *self._positions))

    def apply(self, x: Array) -> Array:
        taps, total = self._taps.like(x), 0
        for index, pixels in enumerate(self._under_each_tap(x)):
            total += taps[..., index] * pixels[:, None]
        return total

    def apply_adjoint(self, y: Array) -> Array:
        taps = self._taps.like(y)
        return self._spread(y, lambda index: taps[..., index])

    def gram_diagonal(self, weights: Array) -> Array:
        taps = self._taps.like(weights)
        return self._spread(weights, lambda i: taps[..., i] * self._merged_taps(i, weights))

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
        if self.boundary != "valid":
            for axis, sources in enumerate(self._sources):
                x = x[self._along(axis, sources)]
        for tap in np.ndindex(self._window):
            yield x[self._region(tap)]

    def _spread(self, y: Array, factor: Callable[[int], Array]) -> Array:
        """Add ``factor(index) * y`` to the entries under each tap."""
        xp = namespace(y)
        shape = (y.shape[0], *self._planes, *self._padded)
        total = xp.zeros(shape, dtype=y.dtype, device=y.device)
        for index, tap in enumerate(np.ndindex(self._window)):
            total[self._region(tap)] += xp.sum(factor(index) * y, axis=1)
        for axis, (sources, start) in enumerate(zip(self._sources, self._margins, strict=True)):
            stop = start + self._extent[axis]
            for copy in (*range(start), *range(stop, len(sources))):
                total[self._along(axis, start + int(sources[copy]))] += total[
                    self._along(axis, copy)
                ]
            total = total[self._along(axis, slice(start, stop))]
        return total

    def _merged_taps(self, index: int, reference: Array) -> Array:
        """At each position, the sum of all taps that meet the same entry as tap `index`."""
        merged = self._taps.like(reference).reshape(self.filters.shape)
        for axis, tap in enumerate(np.unravel_index(index, self._window)):
            met = sliding_window_view(self._sources[axis], self._positions[axis])
            coincide = like(met == met[tap], reference)
            merged = namespace(merged).moveaxis(merged, 1, -1) @ coincide
        return merged.reshape(len(merged), *[1] * len(self._planes), *self._positions)

    def _region(self, tap: Shape) -> tuple[Any, ...]:
        return (..., *(slice(t, t + n) for t, n in zip(tap, self._positions, strict=True)))

    def _along(self, axis: int, index: Any) -> tuple[Any, ...]:
        return (..., index, *[slice(None)] * (len(self._window) - 1 - axis))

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


class Windows(NamedTuple):
    """Where a bank's windows lie. All but `planes` have an entry for each axis of a filter."""

    shape: Shape  # of one window
    planes: Shape
    extent: Shape  # of one plane
    sources: list[np.ndarray]  # the entries that the windows slide over
    margins: Shape  # how many of those are padding in front
    positions: Shape


def windows_of(bank: FilterBank) -> Windows:
    return Windows(
        bank._window, bank._planes, bank._extent, bank._sources, bank._margins, bank._positions
    )

"""The product with K^T K for a convolution whose kernel is a product of one line for each axis.

K^T K is then one banded matrix along each axis. Those hold the boundary and the stride, so nothing
is padded or picked out, and each value that is loaded serves `ROWS` sums.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from glmimaging.cpu.convolution import lines_of
from glmimaging.cpu.jit import helper, inline
from glmimaging.cpu.simd import WIDE_LANES, load_wide, splat_wide, store
from glmimaging.operators import Convolution, Operator
from glmimaging.operators.padding import Padding
from glmimaging.operators.structure import family_of

ROWS = 8  # independent sums, which keep two multiply-add units busy
LEAST_WIDTH = 16  # of any CPU's vectors, so that all CPUs make the same choice


class Band(NamedTuple):
    """A symmetric matrix in blocks of rows. The last block may overlap the one before it."""

    side: int
    stride: int  # of its axis in the flat image
    starts: np.ndarray  # each block's first row
    columns: np.ndarray  # (blocks, count): those that may hold an entry
    entries: np.ndarray  # (blocks, count * rows of a block), column by column


def bands_of(operator: Operator, weights: np.ndarray) -> tuple[Band, ...] | None:
    """Of K^T diag(weights) K, one for each axis. None if it has no such form."""
    if family_of(operator) is not Convolution or not isinstance(operator, Convolution):
        return None
    (*leading, width), lines = operator.in_shape, lines_of(np.flip(operator.kernel))
    if not (lines and leading and min(leading) >= ROWS and width >= LEAST_WIDTH):
        return None
    if weights.min() != weights.max():
        return None
    bands = []
    for axis, (side, line) in enumerate(zip(operator.in_shape, lines, strict=True)):
        matrix = _along_one_axis(operator, line.ravel(), side)
        gram = matrix.T @ matrix * (weights.max() if axis == 0 else 1.0)
        stride = math.prod(operator.in_shape[axis + 1 :])
        bands.append(_in_blocks(gram.tocsr(), line.size - 1, stride))
    return tuple(bands)


def _along_one_axis(operator: Convolution, taps: np.ndarray, side: int) -> Any:
    sources = np.arange(1, side + 1)  # so that a padding of zeros stands apart
    if operator.boundary != "valid":
        margins = (len(taps) - 1) // 2, len(taps) // 2
        sources = Padding((side,), [margins], operator.boundary).apply(sources[None])[0]
    windows = np.lib.stride_tricks.sliding_window_view(sources, len(taps))[:: operator.stride]
    rows, places = np.nonzero(windows)
    return sparse.csr_array((taps[places], (rows, windows[rows, places] - 1)), (len(windows), side))


def _in_blocks(matrix: Any, reach: int, stride: int) -> Band:
    side, block = matrix.shape[0], ROWS if stride > 1 else WIDE_LANES
    starts = np.minimum(np.arange(0, side, block), side - block)
    # In rising order, so that no sum depends on the size of a block.
    columns = np.sort((starts[:, None] - reach + np.arange(min(block + 2 * reach, side))) % side)
    rows, across = np.broadcast_arrays(starts[:, None, None] + np.arange(block), columns[..., None])
    entries = np.asarray(matrix[rows.ravel(), across.ravel()], np.float32)
    return Band(side, stride, starts, columns, entries.reshape(len(starts), -1))


@inline
def _sums(
    numbers: np.ndarray,
    gap: int,
    vectors: np.ndarray,
    columns: np.ndarray,
    of_numbers: tuple[int, int],
    of_vectors: tuple[int, int],
) -> Any:
    """For `ROWS` rows of `numbers` that lie `gap` apart, the sums of their products with vectors.

    Term k lies at k times the first of a pair, plus ``columns[k]`` times the second.
    """
    a = b = c = d = e = f = g = h = splat_wide(0)
    for k in range(len(columns)):
        at = np.uintp(k * of_numbers[0] + columns[k] * of_numbers[1])
        vector = load_wide(vectors, k * of_vectors[0] + columns[k] * of_vectors[1])
        a += numbers[at] * vector
        b += numbers[at + np.uintp(gap)] * vector
        c += numbers[at + np.uintp(2 * gap)] * vector
        d += numbers[at + np.uintp(3 * gap)] * vector
        e += numbers[at + np.uintp(4 * gap)] * vector
        f += numbers[at + np.uintp(5 * gap)] * vector
        g += numbers[at + np.uintp(6 * gap)] * vector
        h += numbers[at + np.uintp(7 * gap)] * vector
    return a, b, c, d, e, f, g, h


@inline
def _store_rows(out: np.ndarray, first: int, gap: int, sums: Any) -> None:
    for row in range(ROWS):
        store(out, first + row * gap, sums[row])


@helper
def _across_rows(band: Band, x: np.ndarray, out: np.ndarray) -> None:
    stride = band.stride
    for plane in range(0, len(out), band.side * stride):
        for block, start in enumerate(band.starts):
            entries, columns = band.entries[block], band.columns[block]
            for i in range(0, stride, WIDE_LANES):
                at = plane + min(i, stride - WIDE_LANES)
                sums = _sums(entries, 1, x[at:], columns, (ROWS, 0), (0, stride))
                _store_rows(out, at + start * stride, stride, sums)


@helper
def _along_rows(band: Band, x: np.ndarray, out: np.ndarray) -> None:
    width = band.side
    for first in range(0, len(out), ROWS * width):
        at = min(first, len(out) - ROWS * width)
        for block, start in enumerate(band.starts):
            entries, columns = band.entries[block], band.columns[block]
            sums = _sums(x[at:], width, entries, columns, (0, 1), (WIDE_LANES, 0))
            _store_rows(out, at + start, width, sums)


@helper
def multiply(bands: tuple[Band, ...], x: np.ndarray, spare: np.ndarray, out: np.ndarray) -> None:
    """Write the product with the flat images `x` to `out`. `spare` is as long as `out`."""
    source, target = (out, spare) if len(bands) % 2 else (spare, out)
    _along_rows(bands[-1], x, source)
    for axis in range(len(bands) - 1):
        _across_rows(bands[axis], source, target)
        source, target = target, source

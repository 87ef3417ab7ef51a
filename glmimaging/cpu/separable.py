"""The product with K^T K for a convolution whose kernel is a product of one line for each axis.

K^T K is then one banded matrix along each axis. Those hold the boundary and the stride, so nothing
is padded or picked out, and each value that is loaded serves several sums.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from glmimaging.cpu.convolution import lines_of
from glmimaging.cpu.jit import helper, inline
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import WIDE_LANES, load_wide, splat_wide, store
from glmimaging.operators import Convolution, Operator
from glmimaging.operators.padding import Padding
from glmimaging.operators.structure import family_of

ROWS, ROWS_ACROSS = 8, 4  # each makes eight independent sums, which keep the multiply-adds busy
LEAST_WIDTH = 16  # of any CPU's vectors, so that all CPUs make the same choice


class Band(NamedTuple):
    """A symmetric matrix in blocks of rows. The last block may overlap the one before it."""

    side: int
    stride: int  # of its axis in the flat image
    starts: np.ndarray  # each block's first row
    columns: np.ndarray  # (blocks, count): those that may hold an entry
    entries: np.ndarray  # (blocks, count * rows of a block), column by column
    diagonals: np.ndarray  # (3, side) if there are no others, as where pixels are binned in pairs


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
    side, block = matrix.shape[0], ROWS_ACROSS if stride > 1 else WIDE_LANES
    starts = np.minimum(np.arange(0, side, block), side - block)
    # In rising order, so that no sum depends on the size of a block.
    columns = np.sort((starts[:, None] - reach + np.arange(min(block + 2 * reach, side))) % side)
    rows, across = np.broadcast_arrays(starts[:, None, None] + np.arange(block), columns[..., None])
    # Aligned, since a vector that straddles two cache lines takes two loads.
    entries = Scratch()("entries", (len(starts), rows[0].size))
    entries.flat[:] = matrix[rows.ravel(), across.ravel()]
    return Band(side, stride, starts, columns, entries, _diagonals(matrix))


def _diagonals(matrix: Any) -> np.ndarray:
    """Blocks of so narrow a band would be nearly all zeros."""
    if sparse.triu(matrix, 2).count_nonzero():
        return np.empty((0, matrix.shape[0]), np.float32)
    beside = matrix.diagonal(1)
    return np.array([np.r_[0, beside], matrix.diagonal(), np.r_[beside, 0]], np.float32)


@inline
def _store_rows(out: np.ndarray, first: int, gap: int, sums: Any) -> None:
    for row in range(len(sums)):
        store(out, first + row * gap, sums[row])


@helper
def _across_rows(band: Band, x: np.ndarray, out: np.ndarray) -> None:
    """Two vectors of each row at a time, since loads are scarcer than arithmetic."""
    stride, last = band.stride, band.stride - WIDE_LANES
    for plane in range(0, len(out), band.side * stride):
        for block, start in enumerate(band.starts):
            entries, columns = band.entries[block], band.columns[block]
            for i in range(0, stride, 2 * WIDE_LANES):
                left, right = plane + min(i, last), plane + min(i + WIDE_LANES, last)
                a = b = c = d = e = f = g = h = splat_wide(0)
                for k in range(len(columns)):
                    at, row = k * ROWS_ACROSS, columns[k] * stride
                    one, other = load_wide(x, left + row), load_wide(x, right + row)
                    p, q = entries[np.uintp(at)], entries[np.uintp(at + 1)]
                    r, s = entries[np.uintp(at + 2)], entries[np.uintp(at + 3)]
                    a, b, c, d = a + p * one, b + q * one, c + r * one, d + s * one
                    e, f, g, h = e + p * other, f + q * other, g + r * other, h + s * other
                _store_rows(out, left + start * stride, stride, (a, b, c, d))
                _store_rows(out, right + start * stride, stride, (e, f, g, h))


@helper
def _along_rows(band: Band, x: np.ndarray, out: np.ndarray) -> None:
    width = band.side
    for first in range(0, len(out), ROWS * width):
        top = min(first, len(out) - ROWS * width)
        for block, start in enumerate(band.starts):
            entries, columns = band.entries[block], band.columns[block]
            a = b = c = d = e = f = g = h = splat_wide(0)
            for k in range(len(columns)):
                at, vector = top + columns[k], load_wide(entries, k * WIDE_LANES)
                a += x[np.uintp(at)] * vector
                b += x[np.uintp(at + width)] * vector
                c += x[np.uintp(at + 2 * width)] * vector
                d += x[np.uintp(at + 3 * width)] * vector
                e += x[np.uintp(at + 4 * width)] * vector
                f += x[np.uintp(at + 5 * width)] * vector
                g += x[np.uintp(at + 6 * width)] * vector
                h += x[np.uintp(at + 7 * width)] * vector
            _store_rows(out, top + start, width, (a, b, c, d, e, f, g, h))


@helper
def _three_across_rows(band: Band, x: np.ndarray, out: np.ndarray) -> None:
    stride, diagonals = band.stride, band.diagonals
    for line in range(len(out) // stride):
        row, first = line % band.side, line * stride
        up, down = stride * (row > 0), stride * (row + 1 < band.side)
        above, own, below = diagonals[0, row], diagonals[1, row], diagonals[2, row]
        for i in range(0, stride, WIDE_LANES):
            at = first + min(i, stride - WIDE_LANES)
            beside = above * load_wide(x, at - up) + below * load_wide(x, at + down)
            store(out, at, own * load_wide(x, at) + beside)


@helper
def _three_along_rows(band: Band, x: np.ndarray, out: np.ndarray) -> None:
    left, own, right = band.diagonals[0], band.diagonals[1], band.diagonals[2]
    for first in range(0, len(out), band.side):
        for start in band.starts:
            at = first + start
            total = load_wide(own, start) * load_wide(x, at)
            total += load_wide(left, start) * load_wide(x, at - 1)
            store(out, at, total + load_wide(right, start) * load_wide(x, at + 1))


@helper
def multiply(bands: tuple[Band, ...], x: np.ndarray, spare: np.ndarray, out: np.ndarray) -> None:
    """Write the product with the flat images `x` to `out`. `spare` is as long as `out`.

    A finite value must lie just before the images, and one just after them.
    """
    source, target = (out, spare) if len(bands) % 2 else (spare, out)
    if len(bands[-1].diagonals):
        _three_along_rows(bands[-1], x, source)
    else:
        _along_rows(bands[-1], x, source)
    for axis in range(len(bands) - 1):
        if len(bands[axis].diagonals):
            _three_across_rows(bands[axis], source, target)
        else:
            _across_rows(bands[axis], source, target)
        source, target = target, source

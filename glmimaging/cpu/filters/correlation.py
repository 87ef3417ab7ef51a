"""A filter bank and its adjoint, both as correlations with a padded band of rows."""

from typing import NamedTuple

import numpy as np

from glmimaging.cpu.filters.vectors import BLOCK, BLOCK_VECTORS, combine_blocks
from glmimaging.cpu.jit import helper, inline, kernel
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import LANES, store
from glmimaging.operators import FilterBank
from glmimaging.operators.filter_bank import windows_of

BAND_ELEMENTS = 2048  # so that a band and its responses stay in the first cache
MIN_BAND_ROWS = 8


class Border(NamedTuple):
    """How a padded plane is made from a plain one."""

    rows: np.ndarray  # which plain row each padded one repeats; -1 for zeros
    columns: np.ndarray
    left: int  # the plain columns begin here


class Correlation(NamedTuple):
    """Pads the source, correlates, and folds the result's padding back onto the target."""

    taps: np.ndarray  # (filters, taps)
    offsets: np.ndarray  # of each tap in the padded band
    band_rows: int
    source: Border
    target: Border


def as_image(shape: tuple[int, ...]) -> tuple[int, int]:
    """A signal counts as an image of one row."""
    height, width = (1, *shape)[-2:]
    return height, width


def padded_sources(bank: FilterBank) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = [np.arange(1), *windows_of(bank).sources][-2:]
    return rows, columns


class FilterKernels:
    def __init__(self, bank: FilterBank) -> None:
        self._bank, self._scratch = bank, Scratch()
        windows = windows_of(bank)
        self._extent, self._positions = as_image(windows.extent), as_image(windows.positions)
        window, taps = as_image(windows.shape), bank.filters.reshape(len(bank.filters), -1)
        image = Border(*padded_sources(bank), windows.margins[-1])
        rows, columns = map(np.arange, self._positions)
        self._forward = _plan(taps, window, image, Border(rows, columns, 0))
        rows = np.pad(rows, window[0] - 1, constant_values=-1)
        columns = np.pad(columns, window[1] - 1, constant_values=-1)
        self._adjoint = _plan(taps[:, ::-1], window, Border(rows, columns, window[1] - 1), image)

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        if not self._has_kernel(out):
            return np.ascontiguousarray(self._bank.apply(x), out.dtype).reshape(out.shape)
        images, responses = self._as_planes(np.ascontiguousarray(x, np.float32), out)
        _correlate_all(self._forward, images, responses, False, self._work(self._forward))
        return out

    def add_adjoint(self, y: np.ndarray, total: np.ndarray) -> None:
        if not self._has_kernel(total):
            batch = y.reshape(len(y), *self._bank.out_shape)
            total += self._bank.apply_adjoint(batch).reshape(total.shape)
            return
        _correlate_all(self._adjoint, *self._as_planes(total, y), True, self._work(self._adjoint))

    def _has_kernel(self, array: np.ndarray) -> bool:
        return array.dtype == np.float32 and self._bank.filters.ndim - 1 <= 2

    def _as_planes(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        filters = len(self._bank.filters)
        return x.reshape(len(x), -1, *self._extent), y.reshape(
            len(y), filters, -1, *self._positions
        )

    def _work(self, plan: Correlation) -> np.ndarray:
        length = plan.band_rows * len(plan.source.columns) + int(plan.offsets[-1])
        return self._scratch("band", (2, (length // BLOCK + 2) * BLOCK))


def _plan(taps: np.ndarray, window: tuple[int, int], source: Border, target: Border) -> Correlation:
    pitch = len(source.columns)
    offsets = (pitch * np.arange(window[0])[:, None] + np.arange(window[1])).ravel()
    band_rows = max(MIN_BAND_ROWS if window[0] > 1 else 1, BAND_ELEMENTS // pitch)
    return Correlation(np.array(taps, np.float32, order="C"), offsets, band_rows, source, target)


@inline
def _pad_row(border: Border, source: np.ndarray, row: int, padded: np.ndarray) -> None:
    columns, width = border.columns, source.shape[1]
    if border.rows[row] < 0:
        for j in range(len(columns)):
            padded[j] = 0
        return
    values, inside = source[border.rows[row]], padded[border.left :]
    for j in range(width):
        inside[j] = values[j]
    for side in (range(border.left), range(border.left + width, len(columns))):
        for j in side:
            padded[j] = values[columns[j]] if columns[j] >= 0 else 0


@inline
def _fold_row(border: Border, padded: np.ndarray, row: np.ndarray, adds: bool) -> None:
    inside = padded[border.left :]
    for j in range(len(row)):
        row[j] = row[j] + inside[j] if adds else inside[j]
    for side in (range(border.left), range(border.left + len(row), len(border.columns))):
        for j in side:
            row[border.columns[j]] += padded[j]


@helper
def _correlate(
    plan: Correlation,
    taps: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    adds: bool,
    work: np.ndarray,
) -> None:
    """The band is filtered as one long row, and windows that straddle two rows are discarded."""
    padded, responses = work[0], work[1]
    pitch, height = len(plan.source.columns), len(plan.target.rows)
    for first in range(0, height, plan.band_rows):
        rows = min(plan.band_rows, height - first)
        for i in range(rows + len(plan.source.rows) - height):
            _pad_row(plan.source, source, first + i, padded[i * pitch :])
        for at in range(0, rows * pitch, BLOCK):
            block = combine_blocks(padded[at:], plan.offsets, taps)
            for v in range(BLOCK_VECTORS):
                store(responses, at + v * LANES, block[v])
        for i in range(rows):
            row = target[plan.target.rows[first + i]]
            _fold_row(plan.target, responses[i * pitch :], row, adds)


@kernel
def _correlate_all(
    plan: Correlation, images: np.ndarray, responses: np.ndarray, adjoint: bool, work: np.ndarray
) -> None:
    for chain, index, plane in np.ndindex(responses.shape[:3]):
        image, response = images[chain, plane], responses[chain, index, plane]
        source, target = (response, image) if adjoint else (image, response)
        _correlate(plan, plan.taps[index], source, target, adjoint, work)

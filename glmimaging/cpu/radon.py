"""Kernels for `operators.Radon` and `operators.FanBeam`.

The comb is held twice: by phase, where a row of the image lies on consecutive entries, and in the
order of its teeth, where a ray's taps do. Sums of shifted rows stay in registers, a `BLOCK` at a
time, and the rows have a margin of that length so that no block is cut short.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import float32

from glmimaging.cpu.jit import helper, inline, kernel
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import (
    LANES,
    WIDE_LANES,
    load,
    load_wide,
    splat,
    splat_wide,
    store,
    total,
    transpose,
)
from glmimaging.operators.fan_beam import FanBeam
from glmimaging.operators.radon import PHASES, TAPS, Radon, View, views_of

BLOCK = 4 * WIDE_LANES
VIEWS_AT_ONCE = 8  # of a back projection
# Neighbouring rays share teeth, and a load that overlaps a recent store would have to wait for it.
RAYS_APART = TAPS // PHASES


class Views(NamedTuple):
    """The views that sum rows, or those that sum columns, stacked."""

    width: int  # of what they sum
    shifts: np.ndarray  # (views, rows): the pixel of the comb on which each row begins
    phases: np.ndarray
    order: np.ndarray  # the rows, sorted by phase
    first_rows: np.ndarray  # (views, PHASES + 1): where each phase begins in that order
    lengths: np.ndarray  # of each comb, in pixels and in whole blocks
    first_rays: np.ndarray  # where each view's rays begin in the arrays below, and the last end
    ray_starts: np.ndarray
    ray_weights: np.ndarray
    rays: np.ndarray


class RadonKernels:
    def __init__(self, operator: Radon | FanBeam) -> None:
        self._in_shape, views = operator.in_shape, views_of(operator)
        kinds = sorted({view.by_columns for view in views})
        self._views = {kind: _stacked(views, kind, self._in_shape[not kind]) for kind in kinds}
        self._comb_size = PHASES * max(each.lengths.max() for each in self._views.values()) + BLOCK
        self._scratch = Scratch()

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        combs = self._scratch("combs", (1 + VIEWS_AT_ONCE, self._comb_size))
        out.fill(0)
        for by_columns, views in self._views.items():
            flat, rows = self._rows("source", views)
            for image, sinogram in zip(x, out.reshape(len(x), -1), strict=True):
                if by_columns:
                    _turn(np.ascontiguousarray(image, np.float32), flat[BLOCK:], len(rows), BLOCK)
                else:
                    rows[...] = image
                _project(flat, views, combs, sinogram)
        return out

    def add_adjoint(self, y: np.ndarray, total: np.ndarray) -> None:
        combs = self._scratch("combs", (1 + VIEWS_AT_ONCE, self._comb_size))
        images, turned = total.reshape(-1, *self._in_shape), self._scratch("turned", self._in_shape)
        for by_columns, views in self._views.items():
            flat, rows = self._rows("target", views)
            with_margins, target = flat[BLOCK:].reshape(len(rows), -1), turned.ravel()
            for sinogram, image in zip(y.reshape(len(images), -1), images, strict=True):
                _back_project(sinogram, views, combs, flat)
                if by_columns:
                    _turn(with_margins, target, views.width, 0)
                image += turned if by_columns else rows

    def _rows(self, name: str, views: Views) -> tuple[np.ndarray, np.ndarray]:
        """A flat work array with a margin before and after each row, and a view of the rows."""
        count, pitch = views.shifts.shape[1], views.width + BLOCK
        flat = self._scratch((name, count), (BLOCK + count * pitch,))
        return flat, flat[BLOCK:].reshape(count, pitch)[:, : views.width]


def _stacked(views: list[View], by_columns: bool, width: int) -> Views:
    chosen = [view for view in views if view.by_columns == by_columns]
    shifts, phases = np.divmod([view.row_starts for view in chosen], PHASES)
    return Views(
        width,
        shifts,
        phases,
        np.argsort(phases, axis=1, stable=True),
        np.stack([(phases < phase).sum(axis=1) for phase in range(PHASES + 1)], axis=1),
        np.array([view.length + -view.length % BLOCK for view in chosen]),
        np.cumsum([0] + [len(view.rays) for view in chosen]),
        np.concatenate([view.ray_starts for view in chosen]),
        np.concatenate([view.ray_weights for view in chosen]).ravel(),
        np.concatenate([view.rays for view in chosen]),
    )


@kernel
def _turn(rows: np.ndarray, out: np.ndarray, columns: int, margin: int) -> None:
    """Write the first `columns` of `rows` as rows of the flat `out`, with a margin after each."""
    (height, step), source, pitch = rows.shape, rows.reshape(-1), len(rows) + margin
    if min(height, columns) < LANES:
        for i, j in np.ndindex(height, columns):
            out[j * pitch + i] = rows[i, j]
        return
    for top in range(0, height, LANES):
        for left in range(0, columns, LANES):
            i, j = min(top, height - LANES), min(left, columns - LANES)
            transpose(source, i * step + j, step, out, j * pitch + i, pitch)


@inline
def _plus_block(sums: Any, source: np.ndarray, at: int) -> Any:
    return (
        sums[0] + load_wide(source, at),
        sums[1] + load_wide(source, at + WIDE_LANES),
        sums[2] + load_wide(source, at + 2 * WIDE_LANES),
        sums[3] + load_wide(source, at + 3 * WIDE_LANES),
    )


@inline
def _no_sums() -> Any:
    return splat_wide(0), splat_wide(0), splat_wide(0), splat_wide(0)


@inline
def _store_block(target: np.ndarray, at: int, sums: Any) -> None:
    for index in range(len(sums)):
        store(target, at + index * WIDE_LANES, sums[index])


@helper
def _sum_rows(rows: np.ndarray, views: Views, v: int, by_phase: np.ndarray) -> None:
    length, shifts, order = views.lengths[v], views.shifts[v], views.order[v]
    for phase in range(PHASES):
        for pixel in range(0, length, BLOCK):
            sums = _no_sums()
            for index in range(views.first_rows[v, phase], views.first_rows[v, phase + 1]):
                row = np.uintp(order[np.uintp(index)])
                column = pixel - shifts[row]
                if -BLOCK < column < views.width:
                    at = BLOCK + np.intp(row) * (views.width + BLOCK) + column
                    sums = _plus_block(sums, rows, at)
            _store_block(by_phase, phase * length + pixel, sums)


@kernel
def _project(rows: np.ndarray, views: Views, combs: np.ndarray, sinogram: np.ndarray) -> None:
    teeth, by_phase = combs[0], combs[1]
    for v, length in enumerate(views.lengths):
        _sum_rows(rows, views, v, by_phase)
        for pixel in range(0, length, LANES):
            transpose(by_phase, pixel, length, teeth, PHASES * pixel, PHASES)
        for ray in range(views.first_rays[v], views.first_rays[v + 1]):
            start, partial = views.ray_starts[ray], splat(0)
            for tap in range(0, TAPS, LANES):
                partial += load(views.ray_weights, ray * TAPS + tap) * load(teeth, start + tap)
            sinogram[views.rays[ray]] += total(partial)


@helper
def _spread_rays(
    sinogram: np.ndarray, views: Views, v: int, teeth: np.ndarray, by_phase: np.ndarray
) -> None:
    teeth.fill(0)
    for first in range(views.first_rays[v], views.first_rays[v] + RAYS_APART):
        for ray in range(first, views.first_rays[v + 1], RAYS_APART):
            start, value = views.ray_starts[ray], float32(sinogram[views.rays[ray]])
            for tap in range(0, TAPS, WIDE_LANES):
                weights = load_wide(views.ray_weights, ray * TAPS + tap)
                store(teeth, start + tap, load_wide(teeth, start + tap) + value * weights)
    for pixel in range(0, views.lengths[v], LANES):
        transpose(teeth, PHASES * pixel, PHASES, by_phase, pixel, views.lengths[v])


@kernel
def _back_project(sinogram: np.ndarray, views: Views, combs: np.ndarray, rows: np.ndarray) -> None:
    """It overwrites `rows`, margins included."""
    flat, starts = combs.reshape(-1), np.empty(VIEWS_AT_ONCE, np.intp)
    for first in range(0, len(views.lengths), VIEWS_AT_ONCE):
        count = min(VIEWS_AT_ONCE, len(views.lengths) - first)
        for k in range(count):
            _spread_rays(sinogram, views, first + k, combs[0], combs[1 + k])
        for row in range(views.shifts.shape[1]):
            for k in range(count):
                v, comb = first + k, (1 + k) * combs.shape[1]
                starts[k] = comb + views.phases[v, row] * views.lengths[v] + views.shifts[v, row]
            for column in range(0, views.width, BLOCK):
                at = BLOCK + row * (views.width + BLOCK) + column
                sums = _plus_block(_no_sums(), rows, at) if first else _no_sums()
                for k in range(count):
                    sums = _plus_block(sums, flat, starts[k] + column)
                _store_block(rows, at, sums)

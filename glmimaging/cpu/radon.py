"""Kernels for `operators.Radon` and `operators.FanBeam`.

The comb is held twice: by phase, where a row of the image lies on consecutive entries, and in the
order of its teeth, where a ray's taps do. Sums of shifted rows stay in registers, a `BLOCK` at a
time. The taps are worked out afresh for each ray, which is quicker than reading them from memory.
"""

from typing import Any

import numpy as np
from numba import float32, uintp

from glmimaging._base.arrays import Shape
from glmimaging.cpu.jit import helper, inline, lean_kernel
from glmimaging.cpu.radon_tables import (
    BLOCK,
    SPREAD_AT_ONCE,
    SUMMED_AT_ONCE,
    Combs,
    combs_of,
    pitch_of,
)
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import (
    LANES,
    WIDE_LANES,
    larger,
    load,
    load_wide,
    quick_total,
    splat,
    splat_wide,
    store,
    transpose,
)
from glmimaging.operators.radon import PHASES, Beams

# Neighbouring rays share teeth, and a load that overlaps a recent store would have to wait for it.
RAYS_APART = 5
# From a tooth to the eight up to it, in pixels.
DISTANCES = np.arange(PHASES - 1, -1, -1, dtype=np.float32) / PHASES


class RadonKernels:
    def __init__(self, shape: Shape, beams: Beams) -> None:
        self._shape, self._combs, self._scratch = shape, combs_of(shape, beams), Scratch()

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        out.fill(0)
        for image, sinogram in zip(np.require(x, np.float32, ("C", "W")), out, strict=True):
            for by_columns, combs in self._combs.items():
                pitch = pitch_of(combs.width)
                rows = self._scratch(("rows", by_columns), (BLOCK + combs.height * pitch,))
                if by_columns:
                    _turn(image.ravel(), *self._shape, combs.height, rows[BLOCK:], pitch)
                else:
                    rows[BLOCK:].reshape(-1, pitch)[:, : combs.width] = image
                _project(rows, combs, *self._work(combs), sinogram.reshape(-1))
        return out

    def add_adjoint(self, y: np.ndarray, total: np.ndarray) -> None:
        images = total.reshape(-1, *self._shape)
        sinograms = np.require(y, np.float32, ("C", "W"))
        for image, sinogram in zip(images, sinograms.reshape(len(images), -1), strict=True):
            for by_columns, combs in self._combs.items():
                pitch = combs.width + -combs.width % BLOCK
                blocks, rows = self._scratch("sums", (2, combs.height * pitch))
                _back_project(sinogram, combs, *self._work(combs), blocks, rows)
                if by_columns:
                    _turn(rows, combs.height, combs.width, pitch, blocks, combs.height)
                    image += blocks[: image.size].reshape(self._shape)
                else:
                    image += rows.reshape(-1, pitch)[:, : combs.width]

    def _work(self, combs: Combs) -> tuple[np.ndarray, np.ndarray]:
        size = PHASES * combs.length
        return self._scratch("teeth", (size,)), self._scratch("phases", (SUMMED_AT_ONCE * size,))


@lean_kernel
def _turn(
    source: np.ndarray, height: int, width: int, step: int, out: np.ndarray, pitch: int
) -> None:
    """Transpose flat rows that lie `step` apart into flat rows that lie `pitch` apart."""
    if min(height, width) < LANES:
        for i in range(height):
            for j in range(width):
                out[j * pitch + i] = source[i * step + j]
        return
    for band in range(0, width, BLOCK):
        for top in range(0, height, LANES):
            for left in range(band, min(band + BLOCK, width), LANES):
                i, j = min(top, height - LANES), min(left, width - LANES)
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


@inline
def _corner(slope: float) -> tuple[Any, Any]:
    """The rounding of the tent's corners is (top - fall * distance)**3, where that is positive."""
    slope = max(slope, 1e-7)
    top = (slope / 6) ** (1 / 3)
    return float32(top), float32(top / slope)


@inline
def _taps(fraction: Any, top: Any, fall: Any) -> Any:
    """The footprint of `operators.radon` on four pixels' teeth, which share their corners."""
    before = load(DISTANCES, 0) + fraction
    after = 1 - before
    left, right = larger(top - fall * before, splat(0)), larger(top - fall * after, splat(0))
    left, right = left * left * left, right * right * right
    return left, after + right - 2 * left, before + left - 2 * right, right


@helper
def _sum_rows(rows: np.ndarray, combs: Combs, first: int, last: int, by_phase: np.ndarray) -> None:
    sources, runs, spans = combs.sources, combs.runs, combs.spans
    for strip in range(runs.shape[0]):
        for block in range(runs.shape[1]):
            pixel = block * BLOCK
            for comb in range(first, last):
                if not spans[comb, 0] <= pixel < spans[comb, 1]:
                    continue
                for phase in range(PHASES):
                    at = ((comb - first) * PHASES + phase) * combs.length + pixel
                    sums = _plus_block(_no_sums(), by_phase, at) if strip else _no_sums()
                    begin = runs[strip, block, comb, phase, 0]
                    for index in range(begin, runs[strip, block, comb, phase, 1]):
                        sums = _plus_block(sums, rows, sources[uintp(index)] + pixel)
                    _store_block(by_phase, at, sums)


@helper
def _read_rays(teeth: np.ndarray, combs: Combs, comb: int, sinogram: np.ndarray) -> None:
    top, fall = _corner(combs.slopes[comb])
    for ray in range(uintp(combs.first_rays[comb]), uintp(combs.first_rays[comb + 1])):
        start, (a, b, c, d) = combs.starts[ray], _taps(combs.fractions[ray], top, fall)
        low = a * load(teeth, start) + b * load(teeth, start + LANES)
        high = c * load(teeth, start + 2 * LANES) + d * load(teeth, start + 3 * LANES)
        sinogram[combs.rays[ray]] += combs.gains[ray] * quick_total(low + high)


@lean_kernel
def _project(
    rows: np.ndarray, combs: Combs, teeth: np.ndarray, by_phase: np.ndarray, sinogram: np.ndarray
) -> None:
    count, length = len(combs.slopes), combs.length
    for first in range(0, count, SUMMED_AT_ONCE):
        last = min(first + SUMMED_AT_ONCE, count)
        _sum_rows(rows, combs, first, last, by_phase)
        for comb in range(first, last):
            at = (comb - first) * PHASES * length
            for pixel in range(combs.spans[comb, 0], combs.spans[comb, 1], LANES):
                transpose(by_phase, at + pixel, length, teeth, PHASES * pixel, PHASES)
            _read_rays(teeth, combs, comb, sinogram)


@helper
def _spread_rays(sinogram: np.ndarray, combs: Combs, comb: int, teeth: np.ndarray) -> None:
    for tooth in range(PHASES * combs.spans[comb, 0], PHASES * combs.spans[comb, 1], BLOCK):
        _store_block(teeth, tooth, _no_sums())
    top, fall = _corner(combs.slopes[comb])
    for first in range(combs.first_rays[comb], combs.first_rays[comb] + RAYS_APART):
        for index in range(first, combs.first_rays[comb + 1], RAYS_APART):
            ray = uintp(index)
            value = combs.gains[ray] * sinogram[combs.rays[ray]]
            taps = _taps(combs.fractions[ray], top, fall)
            start = combs.starts[ray]
            for part in range(len(taps)):
                at = start + part * LANES
                store(teeth, at, load(teeth, at) + value * taps[part])


@helper
def _add_combs(by_phase: np.ndarray, combs: Combs, group: int, blocks: np.ndarray) -> None:
    count = min(SPREAD_AT_ONCE, len(combs.slopes) - group * SPREAD_AT_ONCE)
    for column in range(0, combs.width, BLOCK):
        for row in range(combs.height):
            at = column * combs.height + row * BLOCK
            sums = _plus_block(_no_sums(), blocks, at) if group else _no_sums()
            for slot in range(count):
                sums = _plus_block(sums, by_phase, combs.places[group, row, slot] + column)
            _store_block(blocks, at, sums)


@lean_kernel
def _back_project(
    sinogram: np.ndarray,
    combs: Combs,
    teeth: np.ndarray,
    by_phase: np.ndarray,
    blocks: np.ndarray,
    rows: np.ndarray,
) -> None:
    """The sums grow in `blocks`, one column of blocks after another, and end in `rows`."""
    length, pitch = combs.length, len(rows) // combs.height
    for comb in range(len(combs.slopes)):
        group, slot = divmod(comb, SPREAD_AT_ONCE)
        _spread_rays(sinogram, combs, comb, teeth)
        for pixel in range(combs.spans[comb, 0], combs.spans[comb, 1], LANES):
            at = slot * PHASES * length + pixel
            transpose(teeth, PHASES * pixel, PHASES, by_phase, at, length)
        if slot == SPREAD_AT_ONCE - 1 or comb == len(combs.slopes) - 1:
            _add_combs(by_phase, combs, group, blocks)
    for row in range(combs.height):
        for column in range(0, combs.width, BLOCK):
            sums = _plus_block(_no_sums(), blocks, column * combs.height + row * BLOCK)
            _store_block(rows, row * pitch + column, sums)

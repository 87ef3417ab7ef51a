"""Kernels for `operators.Radon` and `operators.FanBeam`.

The comb is held twice: by phase, where adding a row is a contiguous pass, and in the order of its
teeth, where a ray's taps are.
"""

from typing import NamedTuple

import numpy as np
from numba import float32

from glmimaging.cpu.jit import helper, kernel
from glmimaging.cpu.simd import LANES, load, splat, store, total
from glmimaging.operators.fan_beam import FanBeam
from glmimaging.operators.radon import PHASES, TAPS, Radon, View, views_of


class Views(NamedTuple):
    """The views that sum rows, or those that sum columns, stacked."""

    row_starts: np.ndarray
    lengths: np.ndarray
    first_rays: np.ndarray  # where each view's rays begin in the arrays below, and the last end
    ray_starts: np.ndarray
    ray_weights: np.ndarray
    rays: np.ndarray


class RadonKernels:
    def __init__(self, operator: Radon | FanBeam) -> None:
        self._in_shape = operator.in_shape
        kinds = {view.by_columns for view in views_of(operator)}
        self._views = {kind: _stacked(views_of(operator), kind) for kind in sorted(kinds)}

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        for image, sinogram in zip(x, out.reshape(len(x), -1), strict=True):
            sinogram.fill(0)
            for by_columns, views in self._views.items():
                rows = np.ascontiguousarray(image.T if by_columns else image, np.float32)
                _project(rows, views, sinogram)
        return out

    def add_adjoint(self, y: np.ndarray, total: np.ndarray) -> None:
        images = total.reshape(-1, *self._in_shape)
        for sinogram, image in zip(y.reshape(len(images), -1), images, strict=True):
            for by_columns, views in self._views.items():
                rows = np.zeros(image.T.shape if by_columns else image.shape, np.float32)
                _back_project(sinogram, views, rows)
                image += rows.T if by_columns else rows


def _stacked(views: list[View], by_columns: bool) -> Views:
    chosen = [view for view in views if view.by_columns == by_columns]
    return Views(
        np.array([view.row_starts for view in chosen]),
        np.array([view.length for view in chosen]),
        np.cumsum([0] + [len(view.rays) for view in chosen]),
        np.concatenate([view.ray_starts for view in chosen]),
        np.concatenate([view.ray_weights for view in chosen]).ravel(),
        np.concatenate([view.rays for view in chosen]),
    )


@helper
def _add(source: np.ndarray, start: int, target: np.ndarray, at: int, count: int) -> None:
    whole = count - count % LANES
    for j in range(0, whole, LANES):
        store(target, at + j, load(target, at + j) + load(source, start + j))
    for j in range(whole, count):
        target[at + j] += source[start + j]


@kernel
def _project(image: np.ndarray, views: Views, sinogram: np.ndarray) -> None:
    (height, width), pixels = image.shape, image.reshape(-1)
    by_phase = np.empty(PHASES * views.lengths.max(), np.float32)
    teeth = np.empty_like(by_phase)
    for v, length in enumerate(views.lengths):
        by_phase.fill(0)
        for row in range(height):
            shift, phase = divmod(views.row_starts[v, row], PHASES)
            _add(pixels, row * width, by_phase, phase * length + shift, width)
        phases, ordered = _both_orders(by_phase, teeth, length)
        for pixel in range(length):
            for phase in range(PHASES):
                ordered[pixel, phase] = phases[phase, pixel]
        for ray in range(views.first_rays[v], views.first_rays[v + 1]):
            start, partial = views.ray_starts[ray], splat(0)
            for tap in range(0, TAPS, LANES):
                partial += load(views.ray_weights, ray * TAPS + tap) * load(teeth, start + tap)
            sinogram[views.rays[ray]] += total(partial)


@kernel
def _back_project(sinogram: np.ndarray, views: Views, image: np.ndarray) -> None:
    (height, width), pixels = image.shape, image.reshape(-1)
    by_phase = np.empty(PHASES * views.lengths.max(), np.float32)
    teeth = np.empty_like(by_phase)
    for v, length in enumerate(views.lengths):
        teeth.fill(0)
        for ray in range(views.first_rays[v], views.first_rays[v + 1]):
            start, value = views.ray_starts[ray], float32(sinogram[views.rays[ray]])
            for tap in range(0, TAPS, LANES):
                weights = load(views.ray_weights, ray * TAPS + tap)
                store(teeth, start + tap, load(teeth, start + tap) + value * weights)
        phases, ordered = _both_orders(by_phase, teeth, length)
        for pixel in range(length):
            for phase in range(PHASES):
                phases[phase, pixel] = ordered[pixel, phase]
        for row in range(height):
            shift, phase = divmod(views.row_starts[v, row], PHASES)
            _add(by_phase, phase * length + shift, pixels, row * width, width)


@kernel
def _both_orders(
    by_phase: np.ndarray, teeth: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray]:
    size = PHASES * length
    return by_phase[:size].reshape(PHASES, length), teeth[:size].reshape(length, PHASES)

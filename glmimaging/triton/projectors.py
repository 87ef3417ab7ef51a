"""The parallel and the fan projector of `operators/radon.py`, and their adjoints.

A ray has a *part* in each view that it draws from: one if the beam is parallel, and two in a fan.
Projecting walks each part down the rows. The adjoint spreads the parts over their views' combs, and
then each pixel gathers one tooth from every comb. No two threads add to one address.
"""

import math
from typing import Any

import numpy as np
import torch
import triton.language as tl
from torch import Tensor

from glmimaging.operators import radon
from glmimaging.triton.launch import Launcher, kernel, my_share, upload
from glmimaging.triton.tables import KIND_BITS, Gather, Table

PHASES, TAPS = tl.constexpr(radon.PHASES), tl.constexpr(radon.TAPS)
PIXELS = tl.constexpr(2 * radon.REACH)  # of each row, from which a part draws
RAYS_ON_GPU = 64  # in a block; there are few, and each is much work


class Projector:
    """The geometry on the device, for arrays that hold `planes` images for each chain."""

    def __init__(self, operator: radon.Projection, planes: int, device: torch.device) -> None:
        views, (height, width) = radon.views_of(operator), operator.in_shape
        self.planes, self.shape, self.out_shape = planes, operator.in_shape, operator.out_shape
        ends = np.cumsum([radon.PHASES * view.length for view in views])
        self.teeth = int(ends[-1])

        # All combs lie end to end, and the parts are sorted by their first tooth.
        row_starts = np.zeros((len(views), max(height, width)), np.int64)
        starts = []
        for row, view, end in zip(row_starts, views, ends, strict=True):
            first = end - radon.PHASES * view.length
            row[: len(view.row_starts)] = first + view.row_starts
            starts.append(first + view.ray_starts)
        order = np.argsort(np.concatenate(starts), stable=True)
        of_view = np.repeat(np.arange(len(views)), [len(view.rays) for view in views])[order]
        rays = np.concatenate([view.rays for view in views])[order]
        ray_starts = np.concatenate(starts)[order]
        by_columns = np.array([view.by_columns for view in views], np.int64)
        parts = np.stack([ray_starts, rays, of_view, by_columns[of_view]], axis=1)
        self.parts = upload(parts, device)
        self.taps = upload(np.concatenate([view.ray_weights for view in views])[order], device)
        self.row_starts = upload(row_starts, device)
        # Neighbouring threads take neighbouring detectors, whose rays meet neighbouring pixels.
        of_rays = np.argsort(rays, stable=True).reshape(*self.out_shape, -1).swapaxes(0, 1)
        self.parts_of_rays = upload(of_rays, device)
        earlier = np.searchsorted(ray_starts, np.arange(self.teeth + 1))
        self.parts_before = upload(earlier.astype(np.int32), device)

        along = radon.PHASES * np.arange(max(height, width))[:, None]
        lines = (
            np.outer(self.teeth * np.arange(planes), np.ones(len(views), np.int64)),
            np.where(by_columns, along, row_starts.T)[:height],
            np.where(by_columns, row_starts.T, along)[:width],
        )
        table = Table([line << KIND_BITS.value for line in lines], device)
        self.forward = [_Project(self)]
        self.adjoint: list[Any] = [_Spread(self), Gather(table, np.ones(1))]


class _Project:
    def __init__(self, geometry: Projector) -> None:
        self._geometry, self.size = geometry, geometry.planes * math.prod(geometry.out_shape)
        self._one = upload(np.ones(1, np.float32), geometry.taps.device)

    def __call__(self, out: Tensor, source: Tensor, weights: Tensor | None = None) -> None:
        g, weights = self._geometry, self._one if weights is None else weights
        images, rays = len(out) * g.planes, self.size // g.planes
        launch = Launcher(images, rays, out.device, gpu_block=RAYS_ON_GPU, depth=PIXELS.value)
        scaling = weights, int(weights.numel() > 1), g.planes
        of_rays = g.parts_of_rays, g.parts_of_rays.shape[-1], g.parts, g.taps, g.row_starts
        launch(project, out, source, *g.shape, *scaling, *of_rays)


class _Spread:
    def __init__(self, geometry: Projector) -> None:
        self._geometry, self.size = geometry, geometry.planes * geometry.teeth

    def __call__(self, out: Tensor, source: Tensor, weights: None = None) -> None:
        g = self._geometry
        launch = Launcher(len(out) * g.planes, g.teeth, out.device)
        launch(spread, out, source, math.prod(g.out_shape), g.parts_before, g.parts, g.taps)


@kernel
def project(
    out: tl.tensor,
    x: tl.tensor,
    height: tl.int64,
    width: tl.int64,
    weights: tl.tensor,
    weight_stride: tl.int64,
    planes: tl.int64,
    parts_of_rays: tl.tensor,
    count: tl.int32,
    parts: tl.tensor,
    taps: tl.tensor,
    row_starts: tl.tensor,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """Each plane counts as a chain. `parts` has rows of first tooth, ray, view and direction."""
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    image, side = (x + chain * height * width)[:, :, None], tl.maximum(height, width)
    pixels = tl.arange(0, PIXELS)[None, None, :]
    for start in range(first, size, step):
        inside = start + offsets < size
        mask, own = (chain < chains) & inside, parts_of_rays + (start + offsets) * count
        total = tl.full((CHAINS, BLOCK, PIXELS), 0.0, tl.float32)
        for number in range(count):
            part = tl.load(own + number, inside, 0)[:, :, None]
            tooth, view = tl.load(parts + 4 * part), tl.load(parts + 4 * part + 2)
            by_columns = tl.load(parts + 4 * part + 3) != 0
            rows, columns = tl.where(by_columns, width, height), tl.where(by_columns, height, width)
            down, across = tl.where(by_columns, 1, width), tl.where(by_columns, width, 1)
            for row in range(side):
                gap = tooth - tl.load(row_starts + view * side + row)
                tap = (0 - gap) & (PHASES - 1)  # the first that falls on a pixel
                column = (gap + tap) // PHASES + pixels
                is_met = mask[:, :, None] & (row < rows) & (column >= 0) & (column < columns)
                value = tl.load(image + row * down + column * across, is_met, 0.0)
                total += value * tl.load(taps + part * TAPS + tap + pixels * PHASES)
        ray = tl.load(parts + 4 * tl.load(own, inside, 0) + 1)
        weight = tl.load(weights + (chain % planes * size + ray) * weight_stride, mask, 0.0)
        tl.store(out + chain * size + ray, weight * tl.sum(total, axis=2), mask)


@kernel
def spread(
    combs: tl.tensor,
    y: tl.tensor,
    rays: tl.int64,
    parts_before: tl.tensor,
    parts: tl.tensor,
    taps: tl.tensor,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """Each tooth adds up the parts that begin less than `TAPS` before it."""
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    for start in range(first, size, step):
        tooth = start + offsets
        inside = tooth < size
        earliest = tl.load(parts_before + tl.maximum(tooth + 1 - TAPS, 0), inside, 0).to(tl.int64)
        count = tl.load(parts_before + tooth + 1, inside, 0) - earliest
        total = tl.full((CHAINS, BLOCK), 0.0, tl.float32)
        for number in range(tl.max(count)):
            part, is_due = earliest + number, number < count
            tap = tooth - tl.load(parts + 4 * part, is_due, 0)
            ray = tl.load(parts + 4 * part + 1, is_due, 0)
            value = tl.load(y + chain * rays + ray, is_due & (chain < chains), 0.0)
            total += value * tl.load(taps + part * TAPS + tap, is_due, 0.0)
        tl.store(combs + chain * size + tooth, total, inside & (chain < chains))

"""Forward differences, their adjoint, and the precision matrix that they give.

Values on edges are laid out as `Differences` lays them out: (chains, directions, pixels), with
each edge at the pixel that it starts from. No kernel divides to find a pixel's place. It reads one
byte that says on which borders the pixel lies.
"""

import math

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from glmimaging._base.arrays import Shape, to_device
from glmimaging.operators import Differences
from glmimaging.triton.launch import Launcher, kernel, my_share, store_part

MAX_DIRECTIONS = 4  # two bits of the byte for each


class Stencil:
    """The edges of `differences`, if any, between the pixels of arrays of the given shape."""

    def __init__(self, shape: Shape, differences: Differences | None, device: torch.device) -> None:
        axes, boundary = (differences.axes, differences.boundary) if differences else ((), "free")
        self.shape, self.axes, self.device = shape, axes, device
        borders, steps = np.zeros(shape, np.uint8), np.zeros((MAX_DIRECTIONS, 2), np.int64)
        for direction, axis in enumerate(axes):
            along, stride = np.moveaxis(borders, axis, 0), math.prod(shape[axis + 1 :])
            along[-1:] |= 1 << 2 * direction
            along[:1] |= 2 << 2 * direction
            steps[direction] = stride, -stride * (shape[axis] - 1) * (boundary == "circular")
        self.arguments = to_device(borders, str(device)), to_device(steps, str(device)), len(axes)

    def launcher(self, chains: int) -> Launcher:
        return Launcher(chains, math.prod(self.shape), self.device)

    def apply(self, x: Tensor) -> Tensor:
        edges = x.new_empty((len(x), len(self.axes), *self.shape))
        self.launcher(len(x))(take_differences, edges, x, *self.arguments)
        return edges

    def gather(self, base: Tensor, edges: Tensor, sign: float) -> Tensor:
        """`base` plus each pixel's edges that end on it, plus `sign` times those that start."""
        out = torch.empty_like(base)
        self.launcher(len(base))(gather_edges, out, base, edges, sign, *self.arguments)
        return out


@triton.jit
def neighbours(
    pixel: tl.tensor, border: tl.tensor, steps: tl.tensor, direction: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """The pixels before and after. Across a free border, a pixel's neighbour is itself."""
    stride, wrap = tl.load(steps + 2 * direction), tl.load(steps + 2 * direction + 1)
    bits = border.to(tl.int32) >> (2 * direction)
    before = pixel - tl.where((bits & 2) != 0, wrap, stride)
    return before, pixel + tl.where((bits & 1) != 0, wrap, stride)


@kernel
def take_differences(
    edges: tl.tensor,
    x: tl.tensor,
    borders: tl.tensor,
    steps: tl.tensor,
    directions: tl.int32,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    x += chain * size
    for start in range(first, size, step):
        pixel = start + offsets
        mask, border = (chain < chains) & (pixel < size), tl.load(borders + pixel, pixel < size, 0)
        centre = tl.load(x + pixel, mask, 0.0)
        for direction in range(directions):
            after = neighbours(pixel, border, steps, direction)[1]
            row = edges + (chain * directions + direction) * size
            tl.store(row + pixel, tl.load(x + after, mask, 0.0) - centre, mask)


@kernel
def gather_edges(
    out: tl.tensor,
    base: tl.tensor,
    edges: tl.tensor,
    sign: tl.float32,
    borders: tl.tensor,
    steps: tl.tensor,
    directions: tl.int32,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    for start in range(first, size, step):
        pixel = start + offsets
        mask, border = (chain < chains) & (pixel < size), tl.load(borders + pixel, pixel < size, 0)
        total = tl.load(base + chain * size + pixel, mask, 0.0)
        for direction in range(directions):
            before, after = neighbours(pixel, border, steps, direction)
            row = edges + (chain * directions + direction) * size
            total += tl.load(row + before, mask & (before != pixel), 0.0)
            total += sign * tl.load(row + pixel, mask & (after != pixel), 0.0)
        tl.store(out + chain * size + pixel, total, mask)


@kernel
def multiply(
    product: tl.tensor,
    curvature_parts: tl.tensor,
    x: tl.tensor,
    progress: tl.tensor,
    pointwise: tl.tensor,
    weights: tl.tensor,
    others: tl.tensor,
    borders: tl.tensor,
    steps: tl.tensor,
    directions: tl.int32,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """A x and x^T A x, for the chains whose `progress` is positive.

    A is diag(pointwise) + D^T diag(weights) D. `others` is None, or the product of further terms.
    """
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    active, base = tl.load(progress + chain, chain < chains, 0.0) > 0, chain * size
    curvature = tl.full((CHAINS, BLOCK), 0.0, tl.float32)
    for start in range(first, size, step):
        pixel = start + offsets
        mask, border = active & (pixel < size), tl.load(borders + pixel, pixel < size, 0)
        centre = tl.load(x + base + pixel, mask, 0.0)
        total = centre * tl.load(pointwise + base + pixel, mask, 0.0)
        if others is not None:
            total += tl.load(others + base + pixel, mask, 0.0)
        for direction in range(directions):
            before, after = neighbours(pixel, border, steps, direction)
            row = weights + (chain * directions + direction) * size
            # Differences first: the weights span many decades.
            from_before = centre - tl.load(x + base + before, mask, 0.0)
            from_after = centre - tl.load(x + base + after, mask, 0.0)
            total += tl.load(row + before, mask, 0.0) * from_before
            total += tl.load(row + pixel, mask, 0.0) * from_after
        tl.store(product + base + pixel, total, mask)
        curvature += centre * total
    store_part(curvature_parts, curvature, chain, active)

"""Preconditioned conjugate gradients in three launches an iteration.

Each chain's r^T M^-1 r, its `progress`, stays on the device and also holds the chain's state:
positive while it iterates, zero once it has converged, and negative or NaN if it has failed.
Kernels neither read nor write the pixels of a chain that has stopped.

A kernel that reads its neighbours' values of an array writes the new ones to another.
"""

from collections.abc import Callable

import numpy as np
import torch
import triton.language as tl
from torch import Tensor

from glmimaging._base.arrays import to_numpy
from glmimaging.system.conjugate_gradient import Solution
from glmimaging.system.stopping import MAX_ITERATIONS, Stopping, threshold
from glmimaging.triton.launch import IS_INTERPRETED, add_parts, kernel, my_share, store_part
from glmimaging.triton.preconditioner import factorise
from glmimaging.triton.stencil import Stencil, multiply, neighbours

# Each look at the chains' states makes the host wait for the GPU. The results do not depend on it.
ITERATIONS_BETWEEN_LOOKS = 1 if IS_INTERPRETED else 4


def solve(
    stencil: Stencil,
    pointwise: Tensor,
    weights: Tensor,
    others: Callable[[Tensor], Tensor] | None,
    diagonal: Tensor,
    right_side: Tensor,
    stopping: Stopping,
) -> Solution:
    """Solve (diag(pointwise) + D^T diag(weights) D + others) x = right_side.

    `diagonal` stands in for all but the differences in the preconditioner.
    """
    launch, grid = stencil.launcher(len(right_side)), stencil.arguments
    couplings, inverse_pivots = factorise(stencil, diagonal, weights)
    # With no direction yet, iteration zero only preconditions the residual.
    x, direction, product = (torch.zeros_like(right_side) for _ in range(3))
    residual, next_residual, half = right_side.clone(), torch.empty_like(x), torch.empty_like(x)
    progress, next_progress = x.new_ones(len(x)), x.new_empty(len(x))
    curvature_parts, progress_parts = launch.new_parts().fill_(1), launch.new_parts()
    counts = x.new_zeros(len(x))

    for iteration in range(MAX_ITERATIONS + 1):
        if iteration:
            rest = others(direction) if others else None
            matrix = pointwise, weights, rest, *grid
            launch(multiply, product, curvature_parts, direction, progress, *matrix)
        results = x, next_residual, half, progress_parts
        vectors = residual, direction, product, progress, curvature_parts
        launch(descend, *results, *vectors, couplings, inverse_pivots, *grid)
        limit = threshold(stopping.tolerance, launch.size, iteration, stopping.tightening)
        launch(
            turn,
            direction,
            next_progress,
            counts,
            half,
            progress,
            progress_parts,
            limit,
            couplings,
            *grid,
        )
        residual, next_residual = next_residual, residual
        progress, next_progress = next_progress, progress
        if iteration and iteration % ITERATIONS_BETWEEN_LOOKS == 0 and not (progress > 0).any():
            break
    iterations, last_progress = to_numpy(torch.stack([counts, progress]))
    return Solution(x, np.minimum(iterations, MAX_ITERATIONS).astype(np.int64), last_progress == 0)


@kernel
def descend(
    x: tl.tensor,
    next_residual: tl.tensor,
    half: tl.tensor,
    progress_parts: tl.tensor,
    residual: tl.tensor,
    search: tl.tensor,
    product: tl.tensor,
    progress: tl.tensor,
    curvature_parts: tl.tensor,
    couplings: tl.tensor,
    inverse_pivots: tl.tensor,
    borders: tl.tensor,
    steps: tl.tensor,
    directions: tl.int32,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """Step along `search`. For the new residual r, find `half` = S^-1 G r and r^T M^-1 r."""
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    previous = tl.load(progress + chain, chain < chains, 0.0)
    active, base = previous > 0, chain * size
    length = tl.where(active, previous / add_parts(curvature_parts, chain, active, PARTS), 0.0)
    residual += base
    product += base
    total = tl.full((CHAINS, BLOCK), 0.0, tl.float32)
    for start in range(first, size, step):
        pixel = start + offsets
        mask, border = active & (pixel < size), tl.load(borders + pixel, pixel < size, 0)
        at = base + pixel
        tl.store(
            x + at, tl.load(x + at, mask, 0.0) + length * tl.load(search + at, mask, 0.0), mask
        )
        value = tl.load(residual + pixel, mask, 0.0) - length * tl.load(product + pixel, mask, 0.0)
        tl.store(next_residual + at, value, mask)
        for direction in range(directions):
            before, after = neighbours(pixel, border, steps, direction)
            row = couplings + (chain * directions + direction) * size
            coupling = tl.maximum(-tl.load(row + before, mask & (before != pixel), 0.0), 0.0)
            change = length * tl.load(product + before, mask, 0.0)
            value += coupling * (tl.load(residual + before, mask, 0.0) - change)
            coupling = tl.maximum(tl.load(row + pixel, mask, 0.0), 0.0)
            change = length * tl.load(product + after, mask, 0.0)
            value += coupling * (tl.load(residual + after, mask, 0.0) - change)
        scaled = value * tl.load(inverse_pivots + at, mask, 0.0)
        tl.store(half + at, scaled, mask)
        total += value * scaled
    store_part(progress_parts, total, chain, active)


@kernel
def turn(
    search: tl.tensor,
    next_progress: tl.tensor,
    counts: tl.tensor,
    half: tl.tensor,
    progress: tl.tensor,
    progress_parts: tl.tensor,
    limit: tl.float32,
    couplings: tl.tensor,
    borders: tl.tensor,
    steps: tl.tensor,
    directions: tl.int32,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """Decide which chains go on, and turn their `search` towards M^-1 r = G^T `half`."""
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    previous = tl.load(progress + chain, chain < chains, 0.0)
    latest = add_parts(progress_parts, chain, previous > 0, PARTS)
    is_solved = (latest >= 0) & (latest <= limit)  # as `stopping.is_solved`
    latest = tl.where(previous > 0, tl.where(is_solved, 0.0, latest), previous)
    active, base = latest > 0, chain * size
    keeps_books = (chain < chains) & (tl.program_id(1) == 0)
    tl.store(next_progress + chain, latest, keeps_books)
    tl.store(counts + chain, tl.load(counts + chain, keeps_books, 0.0) + active, keeps_books)

    half += base
    for start in range(first, size, step):
        pixel = start + offsets
        mask, border = active & (pixel < size), tl.load(borders + pixel, pixel < size, 0)
        value = tl.load(half + pixel, mask, 0.0)
        for direction in range(directions):
            before, after = neighbours(pixel, border, steps, direction)
            row = couplings + (chain * directions + direction) * size
            coupling = tl.maximum(tl.load(row + before, mask & (before != pixel), 0.0), 0.0)
            value += coupling * tl.load(half + before, mask, 0.0)
            coupling = tl.maximum(-tl.load(row + pixel, mask, 0.0), 0.0)
            value += coupling * tl.load(half + after, mask, 0.0)
        value += latest / previous * tl.load(search + base + pixel, mask, 0.0)
        tl.store(search + base + pixel, value, mask)

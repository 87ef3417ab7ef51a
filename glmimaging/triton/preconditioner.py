"""The factors of the approximate inverse G^T S^-1 G that `pytorch/stencil.py` defines.

An edge's entry of G is stored as its `coupling`: positive if the edge belongs to the pixel that it
starts from, and negative if to the one that it ends on.

There is no coarse level, so the iterations grow with the width of a hole in the data. Terms other
than differences enter by their diagonal alone.
"""

import torch
import triton.language as tl
from torch import Tensor

from glmimaging.pytorch.stencil import SMALLEST_SHARE
from glmimaging.triton.launch import kernel, my_share
from glmimaging.triton.stencil import Stencil, neighbours

FLOOR = tl.constexpr(SMALLEST_SHARE)


def factorise(stencil: Stencil, base: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The couplings and the diagonal of S^-1, for diag(base) + D^T diag(weights) D."""
    diagonal = stencil.gather(base, weights, 1.0)
    factors = torch.empty_like(weights), torch.empty_like(base)
    stencil.launcher(len(base))(find_factors, *factors, base, diagonal, weights, *stencil.arguments)
    return factors


@kernel
def find_factors(
    couplings: tl.tensor,
    inverse_pivots: tl.tensor,
    base: tl.tensor,
    diagonal: tl.tensor,
    weights: tl.tensor,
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
    diagonal += chain * size
    for start in range(first, size, step):
        pixel = start + offsets
        mask, border = (chain < chains) & (pixel < size), tl.load(borders + pixel, pixel < size, 0)
        mine = tl.load(diagonal + pixel, mask, 1.0)
        # A sum of positive terms, so that rounding cannot make the preconditioner indefinite.
        pivot = tl.load(base + chain * size + pixel, mask, 1.0)
        for direction in range(directions):
            before, after = neighbours(pixel, border, steps, direction)
            row = (chain * directions + direction) * size

            weight = tl.load(weights + row + before, mask & (before != pixel), 0.0)
            theirs = tl.load(diagonal + before, mask, 1.0)
            pivot += weight * tl.where(mine >= theirs, tl.maximum(1 - weight / theirs, FLOOR), 1.0)

            weight = tl.load(weights + row + pixel, mask & (after != pixel), 0.0)
            theirs = tl.load(diagonal + after, mask, 1.0)
            pivot += weight * tl.where(mine > theirs, tl.maximum(1 - weight / theirs, FLOOR), 1.0)
            tl.store(couplings + row + pixel, weight / tl.where(mine > theirs, theirs, -mine), mask)
        tl.store(inverse_pivots + chain * size + pixel, 1 / pivot, mask)

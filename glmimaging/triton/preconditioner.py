"""A factorised sparse approximate inverse (Kolotilina and Yeremin, 1993): M^-1 = G^T S^-1 G.

Incomplete Cholesky needs triangular solves, which are sequential. This needs two stencil products.
It undoes what makes Jacobi slow here: a stiff edge that ties two pixels together.

Each edge belongs to the end with the larger diagonal entry of A, so G is triangular in the order
of those entries. A pixel's row of G has a one, and for each of its edges the weight over the other
end's diagonal entry. S is the diagonal of G A G^T.

An edge's entry of G is stored as its `coupling`: positive if the edge belongs to the pixel that it
starts from, and negative if to the one that it ends on.
"""

import torch
import triton.language as tl
from torch import Tensor

from glmimaging.triton.launch import kernel, my_share
from glmimaging.triton.stencil import Stencil, neighbours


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
            pivot += weight * tl.where(mine >= theirs, tl.maximum(1 - weight / theirs, 1e-7), 1.0)

            weight = tl.load(weights + row + pixel, mask & (after != pixel), 0.0)
            theirs = tl.load(diagonal + after, mask, 1.0)
            pivot += weight * tl.where(mine > theirs, tl.maximum(1 - weight / theirs, 1e-7), 1.0)
            tl.store(couplings + row + pixel, weight / tl.where(mine > theirs, theirs, -mine), mask)
        tl.store(inverse_pivots + chain * size + pixel, 1 / pivot, mask)

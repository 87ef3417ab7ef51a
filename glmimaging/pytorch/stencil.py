"""The precision matrix of a prior on differences, and a preconditioner for it.

The preconditioner is a factorised sparse approximate inverse (Kolotilina and Yeremin, 1993):
M^-1 = G^T S^-1 G. Unlike incomplete Cholesky it has no sequential step. It undoes what makes Jacobi
slow here: a stiff edge that ties two pixels together.

Each edge belongs to the end with the larger diagonal entry of A, so G is triangular in the order
of those entries. A pixel's row of G has a one, and for each of its edges the weight over the other
end's diagonal entry. S is the diagonal of G A G^T.
"""

import torch
from torch import Tensor

from glmimaging.operators import Differences
from glmimaging.operators.differences import clear_border

SMALLEST_SHARE = 1e-7  # of an edge's weight in S, where rounding would leave none


class StencilMatrix:
    """D^T diag(weights) D for a batch. A is this plus diag(base).

    Values on edges are held in one array for each direction, at the pixel that an edge starts from.
    """

    def __init__(self, differences: Differences, weights: Tensor, base: Tensor) -> None:
        self._dims = [axis + 1 for axis in differences.axes]
        self._weights = [
            clear_border(weights[:, direction].clone(), axis, differences.boundary)
            for direction, axis in enumerate(differences.axes)
        ]
        diagonal = base + differences.gram_diagonal(weights)
        self._in_start_rows, self._in_end_rows, self._pivots = [], [], base  # G, and S
        for dim, weight in zip(self._dims, self._weights, strict=True):
            at_end = diagonal.roll(-1, dim)
            entry = weight / torch.minimum(diagonal, at_end)
            in_start_row = entry * (diagonal > at_end)
            in_end_row = entry - in_start_row
            self._in_start_rows.append(in_start_row)
            self._in_end_rows.append(in_end_row)
            # A sum of positive terms, so that rounding cannot make M indefinite.
            start_part = weight * (1 - in_start_row).clamp(min=SMALLEST_SHARE)
            end_part = weight * (1 - in_end_row).clamp(min=SMALLEST_SHARE)
            self._pivots = self._pivots + start_part + end_part.roll(1, dim)

    def multiply(self, x: Tensor) -> Tensor:
        """D^T diag(weights) D x."""
        total = torch.zeros_like(x)
        for dim, weight in zip(self._dims, self._weights, strict=True):
            pull = weight * (x.roll(-1, dim) - x)
            total += pull.roll(1, dim) - pull
        return total

    def precondition(self, residual: Tensor) -> Tensor:
        """G^T S^-1 G residual, which is near A^-1 residual."""
        half = self._spread(residual, self._in_start_rows, self._in_end_rows) / self._pivots
        return self._spread(half, self._in_end_rows, self._in_start_rows)

    def _spread(self, x: Tensor, to_starts: list[Tensor], to_ends: list[Tensor]) -> Tensor:
        """`x`, plus what each edge carries from its end to its start, and the other way."""
        total = x.clone()
        for dim, to_start, to_end in zip(self._dims, to_starts, to_ends, strict=True):
            total.addcmul_(to_start, x.roll(-1, dim))
            total += (to_end * x).roll(1, dim)
        return total

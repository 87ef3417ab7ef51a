"""The identity."""

import math
from typing import Any

import numpy as np

from glmimaging._base.arrays import Array, Shape
from glmimaging.operators.base import Operator


class Identity(Operator):
    """Leaves arrays of the given shape as they are."""

    _is_pointwise = True
    _is_orthogonal = True

    def __init__(self, shape: int | Shape) -> None:
        super().__init__(shape, shape)

    def apply(self, x: Array) -> Array:
        return x

    def apply_adjoint(self, y: Array) -> Array:
        return y

    def gram_diagonal(self, weights: Array) -> Array:
        return weights

    def null_space(self) -> np.ndarray:
        return np.empty((0, *self.in_shape))

    def _padding_rows(self) -> np.ndarray:
        return np.broadcast_to(False, self.out_shape)

    def _to_sparse(self) -> Any:
        from scipy import sparse

        return sparse.eye_array(math.prod(self.in_shape), format="csr")

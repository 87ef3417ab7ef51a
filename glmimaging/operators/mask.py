"""Selection of entries."""

import math
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, namespace
from glmimaging.operators.base import Operator


class Mask(Operator):
    """Picks the entries where `mask` is True into a vector, as ``x[mask]`` does."""

    _is_pointwise = True

    def __init__(self, mask: Any) -> None:
        mask = validation.boolean_mask("mask", mask)
        self._picked = np.flatnonzero(mask)
        super().__init__(mask.shape, self._picked.shape)

    def apply(self, x: Array) -> Array:
        return x.reshape(x.shape[0], -1)[:, self._picked]

    def apply_adjoint(self, y: Array) -> Array:
        shape = (y.shape[0], math.prod(self.in_shape))
        x = namespace(y).zeros(shape, dtype=y.dtype, device=y.device)
        x[:, self._picked] = y
        return x.reshape(-1, *self.in_shape)

    def gram_diagonal(self, weights: Array) -> Array:
        return self.apply_adjoint(weights)

    def _to_sparse(self) -> Any:
        from scipy import sparse

        return sparse.eye_array(math.prod(self.in_shape), format="csr")[self._picked]

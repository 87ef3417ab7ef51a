"""Dense matrices, sparse matrices and SciPy-style linear operators."""

import math
import threading
from functools import cached_property
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Constant, Shape, like, origin_of, to_numpy
from glmimaging._base.attributes import is_ours
from glmimaging.operators.adjoint_test import check_adjoint
from glmimaging.operators.base import Operator

# Chains run in threads, and a user's code may keep buffers between calls.
ONE_CALL_AT_A_TIME = threading.RLock()


class Matrix(Operator):
    """Multiplies flattened arrays by a matrix.

    Parameters
    ----------
    matrix : array, SciPy sparse matrix, or LinearOperator
        A SciPy or PyLops LinearOperator needs its ``rmatvec``, which is checked. Only dense
        matrices run on a GPU; for the others, tensors make a round trip through the host.
    in_shape, out_shape : tuple of int, optional
        Shapes to give the input and the output. Vectors by default.
    """

    def __init__(
        self, matrix: Any, *, in_shape: Shape | None = None, out_shape: Shape | None = None
    ) -> None:
        from scipy import sparse

        self._origin = origin_of(matrix)
        self._dense: Constant | None = None
        self._is_matrix_free = hasattr(matrix, "matvec")
        if self._is_matrix_free or sparse.issparse(matrix):
            if np.dtype(matrix.dtype).kind == "c":
                raise ValueError("the matrix must be real, but it is complex")
            if not self._is_matrix_free:
                self._is_rounded = _is_rounded(sparse.csr_array(matrix).data)
                matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
                matrix.sum_duplicates()
                matrix.eliminate_zeros()
                validation.require_finite("the matrix", matrix.data)
        else:
            self._is_rounded = _is_rounded(validation.numeric_array("the matrix", matrix))
            matrix = validation.finite_array("the matrix", matrix)
            self._dense = Constant(matrix)
        if len(matrix.shape) != 2:
            raise ValueError(f"the matrix must have two axes, got shape {matrix.shape}")
        super().__init__(in_shape or matrix.shape[1], out_shape or matrix.shape[0])
        if tuple(matrix.shape) != (math.prod(self.out_shape), math.prod(self.in_shape)):
            raise ValueError(
                f"a matrix of shape {matrix.shape} cannot map the shape {self.in_shape} "
                f"to the shape {self.out_shape}"
            )
        self._matrix = matrix
        if self._is_matrix_free:
            self._is_rounded = np.dtype(matrix.dtype) == np.float32
            try:
                check_adjoint(self)
            except (NotImplementedError, RecursionError) as error:
                raise ValueError("the LinearOperator has no adjoint; give it rmatvec") from error

    def apply(self, x: Array) -> Array:
        return self._multiply(x, adjoint=False).reshape(-1, *self.out_shape)

    def apply_adjoint(self, y: Array) -> Array:
        return self._multiply(y, adjoint=True).reshape(-1, *self.in_shape)

    def gram_diagonal(self, weights: Array) -> Array | None:
        if self._is_matrix_free:
            return None
        return self._squared.apply_adjoint(weights)

    @cached_property
    def _squared(self) -> "Matrix":
        squares = self._matrix * self._matrix
        return Matrix(squares, in_shape=self.in_shape, out_shape=self.out_shape)

    def _multiply(self, batch: Array, *, adjoint: bool) -> Array:
        rows = batch.reshape(batch.shape[0], -1)
        if self._dense is not None:
            matrix = self._dense.like(rows)
            return rows @ (matrix if adjoint else matrix.T)
        if self._is_matrix_free:
            # Copies, because a user's function may write into its argument or reuse its result.
            product = self._matrix.rmatvec if adjoint else self._matrix.matvec
            copies = to_numpy(rows).astype(np.float64)
            with ONE_CALL_AT_A_TIME:
                return like(np.stack([np.array(product(row)).ravel() for row in copies]), rows)
        return like(((self._matrix.T if adjoint else self._matrix) @ to_numpy(rows).T).T, rows)

    def _to_sparse(self) -> Any:
        from scipy import sparse

        return None if self._is_matrix_free else sparse.csr_array(self._matrix)


def _is_rounded(entries: np.ndarray) -> bool:
    is_short = entries.dtype.kind == "f" and entries.itemsize < 8
    return is_short and bool((entries != np.round(entries)).any())


def as_operator(value: Any) -> Operator:
    """`value` as one of our operators. A user's own subclass must pass the dot test."""
    if not isinstance(value, Operator):
        return Matrix(value)
    for part in value._parts():
        as_operator(part)
    if not is_ours(type(value)):
        check_adjoint(value)
    return value

"""An image in the right units for an operator of which nothing is known."""

import math

import numpy as np

from glmimaging.operators import Operator

STEPS = 8


def towards_least_squares(operator: Operator, y: np.ndarray) -> np.ndarray:
    """A few steps, from the flat image that fits best."""
    from scipy.sparse.linalg import LinearOperator, lsqr

    size = math.prod(operator.in_shape)
    matrix = LinearOperator(
        (y.size, size),
        matvec=lambda x: operator(x.reshape(operator.in_shape)).ravel(),
        rmatvec=lambda r: operator.H(r.reshape(operator.out_shape)).ravel(),
        dtype=np.float64,
    )
    flat = matrix @ np.ones(size)
    level = np.linalg.lstsq(flat[:, None], y.ravel())[0]
    detail = lsqr(matrix, y.ravel() - level * flat, iter_lim=STEPS)[0]
    return np.asarray(level + detail).reshape(operator.in_shape)

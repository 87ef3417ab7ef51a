"""Preconditioned conjugate gradients on a batch: the reference for every solver."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import Array, chain_sums, namespace, per_chain, to_numpy
from glmimaging.system.stopping import MAX_ITERATIONS, Stopping, is_solved, threshold


class Solution(NamedTuple):
    x: Array
    iterations: np.ndarray  # of each chain
    converged: np.ndarray


def conjugate_gradient(
    multiply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    right_side: Array,
    stopping: Stopping,
) -> Solution:
    """Solve each chain's system from zero. A chain that has converged stops changing."""
    xp = namespace(right_side)
    size = math.prod(right_side.shape[1:])
    x, residual = xp.zeros_like(right_side), right_side
    direction = 1 * precondition(residual)  # a copy, as the preconditioner may reuse its result
    progress = chain_sums(residual * direction)
    active, solved = progress > 0, is_solved(progress, 0.0)
    iterations = xp.zeros_like(progress)
    for iteration in range(1, MAX_ITERATIONS + 1):
        product = multiply(direction)
        curvature = chain_sums(direction * product)
        step = per_chain(active * progress / xp.where(active, curvature, 1.0), x)
        x += step * direction
        residual = residual - step * product
        iterations += active
        preconditioned = precondition(residual)
        previous, progress = progress, chain_sums(residual * preconditioned)
        bound = threshold(stopping.tolerance, size, iteration, stopping.tightening)
        solved = solved | (active & is_solved(progress, bound))
        active = active & (progress > bound)
        if not xp.any(active):
            break
        direction *= per_chain(active * progress / xp.where(active, previous, 1.0), x)
        direction += preconditioned
    return Solution(x, to_numpy(iterations).astype(np.int64), to_numpy(solved))

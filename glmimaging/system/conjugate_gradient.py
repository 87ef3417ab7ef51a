"""Preconditioned conjugate gradients on a batch, and the stopping rule of every backend."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import Array, chain_sums, namespace, per_chain, to_numpy

DEFAULT_TOLERANCE = 1.5e-2
MAX_ITERATIONS = 5000
EASY_ITERATIONS = 6.0


class Solution(NamedTuple):
    x: Array
    iterations: np.ndarray  # of each chain
    converged: np.ndarray


def threshold(tolerance: float, size: int, iteration: int, tightening: float) -> float:
    """A chain stops once r^T M^-1 r is at most this.

    That product estimates the squared error in the Gaussian's own metric, in which a draw has the
    squared length `size`, so the rule has no units. It underestimates the error by up to the
    condition number, which grows as the square of the iterations taken. What it misses then lies in
    the smooth modes that carry most of the pixels' variance. So slow solves get a tighter bound,
    and a model that is known to hide its error is tightened from the start.
    """
    return tolerance**2 * size / max(tightening, (iteration / EASY_ITERATIONS) ** 3)


def conjugate_gradient(
    multiply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    right_side: Array,
    tolerance: float,
    tightening: float = 1.0,
) -> Solution:
    """Solve each chain's system from zero. A chain that has converged stops changing."""
    xp = namespace(right_side)
    size = math.prod(right_side.shape[1:])
    x, residual = xp.zeros_like(right_side), right_side
    direction = 1 * precondition(residual)  # a copy, as the preconditioner may reuse its result
    progress = chain_sums(residual * direction)
    active = progress > 0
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
        active = active & (progress > threshold(tolerance, size, iteration, tightening))
        if not xp.any(active):
            break
        direction *= per_chain(active * progress / xp.where(active, previous, 1.0), x)
        direction += preconditioned
    converged = ~active & xp.isfinite(progress)
    return Solution(x, to_numpy(iterations).astype(np.int64), to_numpy(converged))

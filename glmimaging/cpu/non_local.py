"""Conjugate gradients for a local prior and data terms that couple distant pixels."""

from collections.abc import Sequence

import numpy as np
from numba import float32

from glmimaging.cpu.gram import Gram
from glmimaging.cpu.jit import helper, inline, kernel
from glmimaging.cpu.ramp import ramp_for
from glmimaging.cpu.solver import LocalSolver, Solver
from glmimaging.system.backend import Backend, Latent
from glmimaging.system.conjugate_gradient import Solution
from glmimaging.system.stopping import MAX_ITERATIONS, Stopping, is_solved, threshold
from glmimaging.system.terms import FrozenTerm

SPAN = 512  # products that are summed in single precision

_is_solved = inline(is_solved)


class NonLocalSolver(Solver):
    """The preconditioner is the prior's own, with a diagonal in place of each other term.

    Filters that undo a data term in the Fourier domain take more iterations, not fewer: they blur
    across the prior's weights, which differ by decades from one pixel to the next. Only a
    projector's lowest frequencies are worth filtering (see ramp.py).
    """

    def __init__(
        self, local: LocalSolver, local_terms: Sequence[int], terms: Sequence[FrozenTerm]
    ) -> None:
        self.local, self.local_terms = local, tuple(local_terms)
        self.has_multigrid = local.has_multigrid
        self.name = f"conjugate gradients with {local.name} of the prior"
        self.values_per_pixel = local.values_per_pixel + Solver.values_per_pixel
        others = (index for index in range(len(terms)) if index not in self.local_terms)
        self._grams = {index: Gram(terms[index].operator) for index in others}
        self._ramp = ramp_for(terms)

    def solve(
        self, backend: Backend, latents: list[Latent], right_side: np.ndarray, stopping: Stopping
    ) -> Solution:
        weights = [latent.precision for latent in latents]
        diagonal = np.zeros_like(right_side)
        for index in self._grams:
            diagonal += backend.preconditioner_diagonal(index, weights[index])
        ramp = self._ramp or (lambda x: x)
        if self._ramp:
            diagonal *= self._ramp.share_of_diagonal
        system = self.local.prepare([weights[index] for index in self.local_terms], diagonal)
        products = [gram(weights[index]) for index, gram in self._grams.items()]

        x, direction, residual = np.zeros_like(diagonal), np.zeros_like(diagonal), right_side.copy()
        chains, size = len(x), x[0].size
        progress, iterations = np.ones(chains), np.zeros(chains, np.int64)
        active, solved = np.ones(chains, bool), np.zeros(chains, bool)
        flat = [vector.reshape(chains, size) for vector in (x, residual, direction)]
        for iteration in range(MAX_ITERATIONS + 1):
            bound = threshold(stopping.tolerance, size, iteration, stopping.tightening)
            preconditioned = ramp(system.precondition(ramp(residual))).reshape(chains, size)
            if not _turn(*flat[1:], preconditioned, progress, active, solved, bound):
                break
            product = system.multiply(direction)
            for add_product in products:
                add_product(direction, product)
            _step(*flat, product.reshape(chains, size), progress, active, iterations)
        return Solution(x, iterations, solved)


@helper
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    result = 0.0
    for start in range(0, len(a), SPAN):
        left, right, partial = a[start : start + SPAN], b[start : start + SPAN], float32(0)
        for i in range(len(left)):
            partial += left[i] * right[i]
        result += partial
    return result


@kernel
def _turn(
    residual: np.ndarray,
    direction: np.ndarray,
    preconditioned: np.ndarray,
    progress: np.ndarray,
    active: np.ndarray,
    solved: np.ndarray,
    bound: float,
) -> bool:
    """Give each active chain its next direction, or retire it. Returns whether any is left."""
    for c in np.flatnonzero(active):
        previous, progress[c] = progress[c], _dot(residual[c], preconditioned[c])
        active[c], solved[c] = progress[c] > bound, _is_solved(progress[c], bound)
        turn, d, z = float32(progress[c] / previous), direction[c], preconditioned[c]
        for i in range(len(d) if active[c] else 0):
            d[i] = z[i] + turn * d[i]
    return bool(active.any())


@kernel
def _step(
    x: np.ndarray,
    residual: np.ndarray,
    direction: np.ndarray,
    product: np.ndarray,
    progress: np.ndarray,
    active: np.ndarray,
    iterations: np.ndarray,
) -> None:
    for c in np.flatnonzero(active):
        here, r, d, q = x[c], residual[c], direction[c], product[c]
        step = float32(progress[c] / _dot(d, q))
        for i in range(len(d)):
            here[i] += step * d[i]
            r[i] -= step * q[i]
        iterations[c] += 1

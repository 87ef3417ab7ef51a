"""Exact solves by Cholesky's method, for tiny models with many chains."""

import math
from collections.abc import Sequence

import numpy as np

from glmimaging.cpu.jit import kernel
from glmimaging.cpu.solver import Solver
from glmimaging.operators.structure import dense_matrix
from glmimaging.system.backend import Backend, Latent
from glmimaging.system.conjugate_gradient import Solution
from glmimaging.system.stopping import Stopping
from glmimaging.system.terms import FrozenTerm


class DenseSolver(Solver):
    dtype = np.float64
    name = "dense Cholesky"

    def __init__(self, terms: Sequence[FrozenTerm]) -> None:
        self._matrix = np.ascontiguousarray(np.vstack([dense_matrix(t.operator) for t in terms]))

    def solve(
        self, backend: Backend, latents: list[Latent], right_side: np.ndarray, stopping: Stopping
    ) -> Solution:
        chains = len(right_side)
        weights = np.hstack([latent.precision.reshape(chains, -1) for latent in latents])
        x, solved = right_side.copy(), np.ones(chains, bool)
        _solve_in_place(self._matrix, weights, x.reshape(chains, -1), solved)
        return Solution(x, np.ones(chains, np.int64), solved)


@kernel
def _solve_in_place(
    matrix: np.ndarray, weights: np.ndarray, x: np.ndarray, solved: np.ndarray
) -> None:
    rows, size = matrix.shape
    lower = np.empty((size, size))
    for c in range(len(x)):
        lower.fill(0.0)
        for row in range(rows):
            for i in range(size):
                if matrix[row, i]:
                    weighted = weights[c, row] * matrix[row, i]
                    for j in range(i + 1):
                        lower[i, j] += weighted * matrix[row, j]

        for i in range(size):
            rounding = 1e-15 * lower[i, i]
            for j in range(i + 1):
                entry = lower[i, j]
                for k in range(j):
                    entry -= lower[i, k] * lower[j, k]
                if j < i:
                    lower[i, j] = entry / lower[j, j]
                else:
                    solved[c] &= entry > rounding
                    lower[i, i] = math.sqrt(max(entry, rounding))

        for i in range(size):
            for k in range(i):
                x[c, i] -= lower[i, k] * x[c, k]
            x[c, i] /= lower[i, i]
        for i in range(size - 1, -1, -1):
            x[c, i] /= lower[i, i]
            for k in range(i):
                x[c, k] -= lower[i, k] * x[c, i]

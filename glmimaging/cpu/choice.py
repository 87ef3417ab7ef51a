"""Which solver suits a model."""

import math
from collections.abc import Sequence

from glmimaging.cpu.dense import DenseSolver
from glmimaging.cpu.grid import GridSolver
from glmimaging.cpu.solver import Jacobi, PriorPreconditioned, Solver
from glmimaging.model import Term
from glmimaging.operators import Differences

MAX_DENSE_SIZE = 64


def choose_solver(terms: Sequence[Term]) -> Solver:
    for index, term in enumerate(terms):
        if type(term._operator) is Differences:
            grid = GridSolver(term._operator, multigrid=has_long_range(terms, index))
            return PriorPreconditioned(grid, [index])
    if math.prod(terms[0].operator.in_shape) <= MAX_DENSE_SIZE:
        return DenseSolver(terms)
    return Jacobi()


def has_long_range(terms: Sequence[Term], prior: int) -> bool:
    import os

    return bool(os.environ.get("MG"))

"""Which solver suits a model."""

import math
from collections.abc import Sequence

from glmimaging.cpu.dense import DenseSolver
from glmimaging.cpu.grid import GridSolver
from glmimaging.cpu.solver import Jacobi, PriorPreconditioned, Solver
from glmimaging.model import Term
from glmimaging.operators import Differences
from glmimaging.reach import reach

MAX_DENSE_SIZE = 64
# A multigrid iteration costs as much as five plain ones, which pays from about this reach on.
MULTIGRID_REACH = 128


def choose_solver(terms: Sequence[Term]) -> Solver:
    for index, term in enumerate(terms):
        if type(term._operator) is Differences:
            grid = GridSolver(term._operator, multigrid=(reach(terms) or 1) >= MULTIGRID_REACH)
            return PriorPreconditioned(grid, [index])
    if math.prod(terms[0].operator.in_shape) <= MAX_DENSE_SIZE:
        return DenseSolver(terms)
    return Jacobi()

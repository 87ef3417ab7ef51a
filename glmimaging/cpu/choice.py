"""Which solver suits a model."""

import math
from collections.abc import Sequence

from glmimaging.cpu.dense import DenseSolver
from glmimaging.cpu.filters import FilterSolver, filter_terms
from glmimaging.cpu.grid import GridSolver
from glmimaging.cpu.non_local import NonLocalSolver
from glmimaging.cpu.solver import Jacobi, LocalSolver, PointwiseSolver, Solver
from glmimaging.model import Term
from glmimaging.operators import Differences
from glmimaging.reach import reach

MAX_DENSE_SIZE = 64
# A multigrid iteration costs as much as seven plain ones. That pays for very large holes, and much
# sooner when there is no data at all.
MULTIGRID_REACH = 256
MULTIGRID_REACH_WITHOUT_DATA = 32


def choose_solver(terms: Sequence[Term]) -> Solver:
    for index, term in enumerate(terms):
        if type(term._operator) is Differences:
            if _needs_multigrid(terms):  # beside its cycle, a loop in Python costs little
                solver = NonLocalSolver(GridSolver(term._operator, multigrid=True), [index], terms)
                solver.has_multigrid = True
                return solver
            return _around_prior(GridSolver(term._operator, multigrid=False), [index], terms)
    if math.prod(terms[0].operator.in_shape) <= MAX_DENSE_SIZE:
        return DenseSolver(terms)
    if filters := filter_terms(terms):
        return _around_prior(FilterSolver([terms[i]._operator for i in filters]), filters, terms)
    return Jacobi()


def _needs_multigrid(terms: Sequence[Term]) -> bool:
    width = reach(terms) or 1
    spans_the_image = 2 * width > max(terms[0].operator.in_shape)
    return width >= (MULTIGRID_REACH_WITHOUT_DATA if spans_the_image else MULTIGRID_REACH)


def _around_prior(local: LocalSolver, local_terms: Sequence[int], terms: Sequence[Term]) -> Solver:
    others = (term for index, term in enumerate(terms) if index not in local_terms)
    if all(term._operator._is_pointwise for term in others):
        return PointwiseSolver(local, local_terms)
    return NonLocalSolver(local, local_terms, terms)

"""Which solver suits a model."""

from collections.abc import Sequence

from glmimaging.cpu.dense import DenseSolver
from glmimaging.cpu.filters import FilterSolver, filter_terms
from glmimaging.cpu.grid import GridSolver
from glmimaging.cpu.non_local import NonLocalSolver
from glmimaging.cpu.pixels.patches.edges import has_patch_kernels
from glmimaging.cpu.solver import Jacobi, LocalSolver, PointwiseSolver, SingleJacobi, Solver
from glmimaging.cpu.strips import StripSolver, suits_strips
from glmimaging.operators import Fourier
from glmimaging.operators.structure import family_of
from glmimaging.system.local import has_local_form
from glmimaging.system.majorant import one_channel
from glmimaging.system.system import System
from glmimaging.system.terms import Coupling, FrozenTerm

MAX_DENSE_SIZE = 64
# A multigrid iteration costs as much as seven plain ones. That pays for very large holes, and much
# sooner when there is no data at all.
MULTIGRID_REACH = 256
MULTIGRID_REACH_WITHOUT_DATA = 32
# Where coil maps are zero there is a hole, and an iteration costs far more than the cycle.
MULTIGRID_REACH_WITH_COILS = 16


def choose_solver(system: System) -> Solver:
    if joint := [term for term in system.terms if term.is_joint]:
        return SingleJacobi() if has_patch_kernels(joint) else Jacobi()
    terms, reach = system.terms, system.reach_width
    for index, term in enumerate(terms):
        if term.coupling is Coupling.DIFFERENCES:
            others = [*terms[:index], *terms[index + 1 :]]
            # Gaussian models keep their independent draws, which need whole solves.
            if not system.is_gaussian and suits_strips(term.operator, others, reach):
                return StripSolver(term.operator, index)
            spans_the_image = 2 * reach > max(term.operator.in_shape)
            far = MULTIGRID_REACH_WITHOUT_DATA if spans_the_image else MULTIGRID_REACH
            if any(family_of(one_channel(other.operator)) is Fourier for other in others):
                far = MULTIGRID_REACH_WITH_COILS
            grid = GridSolver(term.operator, multigrid=reach >= far)
            return _around_prior(grid, [index], terms)
    if system.size <= MAX_DENSE_SIZE:
        return DenseSolver(terms)
    if filters := filter_terms(terms):
        return _around_prior(FilterSolver([terms[i].operator for i in filters]), filters, terms)
    # The kernels of pixel updates work in single precision.
    has_kernels = all(term.is_gaussian for term in terms[1:]) and has_local_form(system)
    return SingleJacobi() if system.avoids_solves and has_kernels else Jacobi()


def _around_prior(
    local: LocalSolver, local_terms: Sequence[int], terms: Sequence[FrozenTerm]
) -> Solver:
    others = (term for index, term in enumerate(terms) if index not in local_terms)
    # Beside a multigrid cycle, the general solver's loop in Python costs little.
    if all(term.is_pointwise for term in others) and not local.has_multigrid:
        return PointwiseSolver(local, local_terms)
    return NonLocalSolver(local, local_terms, terms)

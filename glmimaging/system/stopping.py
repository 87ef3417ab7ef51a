"""When a linear solve stops, and whether it then succeeded. Every solver follows these."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from glmimaging.system.reach import Reach
from glmimaging.system.terms import FrozenTerm

# Tolerances are errors in conditional standard deviations. With this one, the bias of an image
# posterior's std stays below 0.2% (benchmarks/solver_tolerance.py).
DEFAULT_TOLERANCE = 1.5e-2
GENERAL_TOLERANCE = 1e-4  # for models with no image prior, of whose modes nothing is known
TIGHTEST_TOLERANCE = 1e-5  # about what single precision can reach
MAX_ITERATIONS = 5000
EASY_ITERATIONS = 6.0  # a solve that takes more is badly conditioned, and hides some of its error
LONG_REACH = 16  # pixels; from this width on, one region's smoothest mode needs a bound of its own
NON_LOCAL_MARGIN = 3.0  # with it, stds match dense posteriors down to sigma = 0.001


class Stopping(NamedTuple):
    tolerance: float
    tightening: float = 1.0  # for a model that is known to hide its error; see `threshold`


def threshold(tolerance: float, size: int, iteration: int, tightening: float) -> float:
    """A chain stops once its progress, r^T M^-1 r, is at most this.

    That product estimates the squared error in the Gaussian's own metric, in which a draw has the
    squared length `size`, so the rule has no units. It underestimates the error by up to the
    condition number, which grows as the square of the iterations taken. What it misses then lies in
    the smooth modes that carry most of the pixels' variance. So slow solves get a tighter bound,
    and a model that is known to hide its error is tightened from the start. No chain stops before
    its first iteration unless its right side is zero.
    """
    if iteration == 0:
        return 0.0
    return tolerance**2 * size / max(tightening, (iteration / EASY_ITERATIONS) ** 3)


def is_solved(progress: float, bound: float) -> bool:
    """Whether a chain that stopped at `progress` succeeded. It works on arrays too.

    A negative progress means a preconditioner that is not positive, and NaN a breakdown.
    """
    return (progress >= 0) & (progress <= bound)


def stopping_rule(
    terms: Sequence[FrozenTerm], reach: Reach | None, has_multigrid: bool
) -> Stopping:
    """The usual rule, made stricter where modes that carry much variance leave little residual."""
    if reach is None:
        # Modes that only the weakest term sees leave a residual in proportion to its share.
        diagonals = [value for term in terms if (value := float(term.diagonal().max())) > 0]
        return Stopping(GENERAL_TOLERANCE * math.sqrt(min(diagonals) / sum(diagonals)))
    size = math.prod(terms[0].operator.in_shape)
    return Stopping(_tolerance(reach, size, has_multigrid), _tightening(reach, size))


def _tolerance(reach: Reach, size: int, has_multigrid: bool) -> float:
    # The smoothest mode of a region of width w leaves a squared residual of only about 1 / w**2
    # when it is not solved at all. Multigrid makes any region look narrow.
    width, tolerance = reach.width, DEFAULT_TOLERANCE
    if width >= LONG_REACH:  # put the bound on the sum over all pixels below that residual
        width = LONG_REACH if has_multigrid else width
        tolerance = min(tolerance, 2 / (width * math.sqrt(size)))
    # If few pixels lack data, the error gathers there, so take the average over those alone.
    if 0 < (share := reach.share_without_data) < 0.5:
        tolerance = min(tolerance, DEFAULT_TOLERANCE * math.sqrt(share) / width)
    return max(tolerance, TIGHTEST_TOLERANCE)


def _tightening(reach: Reach, size: int) -> float:
    # In a flat region a mixture is as stiff as its narrowest component, and smooth modes'
    # residuals shrink to the data's share of the diagonal. A lowered tolerance counts towards that.
    wanted = DEFAULT_TOLERANCE * math.sqrt(2 * reach.weakest_weight / reach.contrast)
    factors = [1.0, (_tolerance(reach, size, False) / max(wanted, TIGHTEST_TOLERANCE)) ** 2]
    # Without data, a stiff cluster of pixels moves as one and leaves little residual either.
    if reach.non_local_weight is not None or reach.share_without_data:
        factors.append(math.sqrt(reach.contrast))
    # A non-local data term enters the preconditioner as a diagonal, even on the modes that it
    # does not see. That shrinks their residuals to the prior's share of the diagonal.
    if reach.non_local_weight is not None:
        factors.append(NON_LOCAL_MARGIN * (1 + reach.non_local_weight))
    return max(factors)

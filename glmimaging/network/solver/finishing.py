"""The end of the rounds, also where no image within the bounds explains the data."""

import math
from collections import deque

from glmimaging.network.solver.refiner import Refiner
from glmimaging.network.solver.rounds import Belief, Case, beliefs

_HOPELESS = (
    25.0  # a squared misfit which, if it grows from one round to the next, will not come down
)
_OF_BOUNDS = 4.0  # times that without them, for the bounds to be its cause


def last_belief(refiner: Refiner, case: Case, extra: int) -> Belief:
    """Data steps would go on pushing against the bounds, and what is cut off would ring ever more.

    So the rounds begin again, with the noise raised to what the data left unexplained. The check
    still knows only the stated noise, and fails.
    """
    evidence, former, unexplained = case.step.evidence, math.inf, 0.0
    for belief in beliefs(refiner, [case], extra):
        if case.bounds == (None, None):
            continue
        misfit, variance = evidence.misfit(belief.fitted.clamp(*case.bounds))
        if misfit > former > _HOPELESS and misfit > _OF_BOUNDS * evidence.misfit(belief.fitted)[0]:
            case.step.soften(unexplained / _OF_BOUNDS)
            return deque(beliefs(refiner, [case], extra), maxlen=1)[0]
        former, unexplained = misfit, variance
    return belief

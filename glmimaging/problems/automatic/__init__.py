"""The step before sampling that replaces each "auto" in a problem by a choice made from data."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from glmimaging.priors import GMMGradientPrior
from glmimaging.problems.units import robust_limits

if TYPE_CHECKING:
    from glmimaging.problems.base import Problem


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def with_choices_made(
    problem: "Problem", data: np.ndarray, missing: np.ndarray | None
) -> tuple["Problem", dict[str, Any]]:
    """A problem that leaves nothing to choose, and what its result's settings should gain."""
    wanted = [name for name in ("noise", "data_range", "prior") if is_auto(getattr(problem, name))]
    if not wanted:
        return problem, {}
    problem = copy.copy(problem)
    if "noise" in wanted:
        problem.noise = "gaussian"
    if "data_range" in wanted:
        low, high = robust_limits(
            np.nan_to_num(np.abs(data) if data.dtype.kind == "c" else data), 1
        )
        problem.data_range = high - low or 1.0
    if "prior" in wanted:
        problem.prior = GMMGradientPrior(strength="auto")
    return problem, {"chosen": wanted}

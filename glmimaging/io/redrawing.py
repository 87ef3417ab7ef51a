"""A network's draws, which a file need not hold, since its data and its seed give them again."""

import copy
from functools import cached_property

import numpy as np

from glmimaging._base import errors
from glmimaging.chains.settings import checked_settings
from glmimaging.results.draws import DrawsOnDemand
from glmimaging.results.intervals import limits_of
from glmimaging.results.result import Samples, add_to_record, record_of
from glmimaging.stored_plan import Foreign, entries_of, plan_from


def can_be_redrawn(result: Samples) -> bool:
    """Not if the operator, the noise or the prior is code of the user's, which no file holds."""
    if not isinstance(record_of(result).draws, DrawsOnDemand):
        return False
    from glmimaging.problems.recorded import likelihood_of

    stored, entries = copy.copy(result), entries_of(result.plan)
    stored.plan = plan_from(entries["plan"], entries.__getitem__)
    add_to_record(stored, problem=None)
    try:
        likelihood_of(stored)
    except ValueError:
        return False
    return not isinstance(stored.plan.prior, Foreign)


def redrawn(result: Samples) -> DrawsOnDemand:
    return DrawsOnDemand(_Redrawer(copy.copy(result)), np.array([len(result)]))


class _Redrawer:
    def __init__(self, stored: Samples) -> None:
        self._stored = stored

    @cached_property
    def _again(self) -> Samples:
        from glmimaging.posterior import sample_posterior
        from glmimaging.problems.recorded import likelihood_of

        stored = self._stored
        settings = checked_settings(len(stored), seed=stored.settings["seed"])
        with errors.unspoken():  # the stored result has its own warnings
            return sample_posterior(likelihood_of(stored).observation, stored.plan, settings, None)

    def __call__(self, number: int) -> np.ndarray:
        stored, again = self._stored, self._again
        if np.array_equal(again.mean, stored.mean) and np.array_equal(again.std, stored.std):
            return np.asarray(again[number])
        # Another machine or release gives another mean and std, and the stored ones must hold.
        error = (again[number] - again.mean) / np.where(again.std > 0, again.std, 1)
        draw = (stored.mean + stored.std * error).astype(stored.mean.dtype)
        return np.asarray(draw if np.iscomplexobj(draw) else draw.clip(*limits_of(stored.plan)))

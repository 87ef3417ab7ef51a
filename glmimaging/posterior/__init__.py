"""From an observation and its plan to the result."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from glmimaging.chains.settings import Settings
from glmimaging.choose import likelihood_under
from glmimaging.noise import Likelihood
from glmimaging.observation import Observation
from glmimaging.plan import Choice, Plan
from glmimaging.posterior.gibbs import GibbsPosterior
from glmimaging.posterior.settings import settings_of
from glmimaging.results.result import Samples, add_to_record


@runtime_checkable
class HasOwnPosterior(Protocol):
    """A prior that is no list of terms, and so takes the place of the chains."""

    def own_posterior(
        self, likelihood: Likelihood, plan: Plan, settings: Settings, device: str | None
    ) -> Samples:
        """The moments, the draws, the diagnostics and the check, in the user's layout and units.

        Its `settings` need only say how it ran. Any choices in its `plan` take the place of those
        that it was given. Its record may hold a `residual` and what it `predicted`.
        """


def sample_posterior(
    observation: Observation,
    plan: Plan,
    settings: Settings,
    device: str | None,
    contradictions: Sequence[str] = (),
    start: Any = None,
) -> Samples:
    """`contradictions` are the mistakes that the user insisted on, and `start` is for chains."""
    likelihood = likelihood_under(plan, observation)
    if isinstance(plan.prior, HasOwnPosterior):
        result = plan.prior.own_posterior(likelihood, plan, settings, device)
    else:
        result = GibbsPosterior(likelihood, plan).sample(settings, device, contradictions, start)

    result.plan = plan.adding(**_as_it_ran(plan, result), **result.plan)
    result.settings = settings_of(result.plan, likelihood) | result.settings
    observation = likelihood.observation
    seen = observation.values
    if not observation.observed.all():
        seen = np.where(observation.observed, seen, np.nan)
    naive = observation.as_image(likelihood.naive())
    add_to_record(result, observation=observation.as_data(seen), naive=naive)
    return result


def _as_it_ran(plan: Plan, result: Samples) -> dict[str, Choice]:
    """What only the run itself could settle."""
    reasons = {
        "seed": "a fresh one, or that of the checkpoint",
        "backend": "it suits the device of the data",
        "moments": "this run has no conditional moments to average",
    }
    return {
        name: Choice(result.settings[name], "default", reason)
        for name, reason in reasons.items()
        if name in result.settings and result.settings[name] != plan.value(name)
    }

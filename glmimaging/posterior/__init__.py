"""From an observation and its plan to the result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glmimaging.chains.settings import Settings
from glmimaging.choose import likelihood_under
from glmimaging.choose.network import is_denoising
from glmimaging.observation import Observation
from glmimaging.plan import Choice, Plan
from glmimaging.posterior.doubt import Doubt, widen
from glmimaging.posterior.gibbs import GibbsPosterior
from glmimaging.posterior.learned import learned_posterior
from glmimaging.posterior.scan_doubt import doubt_of_scan
from glmimaging.posterior.settings import settings_of
from glmimaging.posterior.solved import solved_posterior
from glmimaging.priors import NetworkPrior
from glmimaging.results.result import Samples, add_to_record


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
    if isinstance(plan.prior, NetworkPrior):
        of_network = learned_posterior if is_denoising(observation, plan) else solved_posterior
        result = of_network(likelihood, plan, settings, device, contradictions)
    else:
        result = GibbsPosterior(likelihood, plan).sample(settings, device, contradictions, start)

    result.plan = plan.adding(**_as_it_ran(plan, result))
    result.settings = settings_of(result.plan, likelihood) | result.settings
    observation = likelihood.observation
    if doubt := doubt_of_instrument(result, observation):
        widen(result, doubt, device)
    seen = observation.values
    if not observation.observed.all():
        seen = np.where(observation.observed, seen, np.nan)
    naive = observation.as_image(likelihood.naive())
    add_to_record(result, observation=observation.as_data(seen), naive=naive)
    return result


def doubt_of_instrument(result: Samples, observation: Observation) -> Doubt | None:
    """About whatever of a blur or a scanner was found from the data."""
    if "kernel_errors" in result.plan:
        from glmimaging.posterior.kernel_doubt import doubt_of_kernel

        return doubt_of_kernel(result, observation)
    return doubt_of_scan(observation, result.plan)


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

"""From an observation to a plan: whatever a problem leaves open is found from the data.

Each choice is a function of the observation and of the choices before it. How those were arrived
at, whether stated, found or taken from an earlier plan, makes no difference to it.
"""

import copy
from functools import cache, partial
from typing import Any

from glmimaging._base.validation import is_auto
from glmimaging.choose.network import (
    is_denoising,
    level_for_solver,
    network_for,
    noise_for_network,
    refuse_what_needs_network,
    saturation_for_solver,
)
from glmimaging.choose.noise import choose_noise
from glmimaging.choose.prior import find_prior, prior_for_dark_scene
from glmimaging.choose.saturation import found_saturation
from glmimaging.choose.span import choose_range, fill_of
from glmimaging.choose.surveying import survey_noise
from glmimaging.noise import Likelihood, Noise, RicianNoise
from glmimaging.observation import Observation
from glmimaging.plan import Choice, Plan, is_same
from glmimaging.priors import AdaptedPrior, NetworkPrior, default_prior
from glmimaging.priors.base import FittedRange, for_spacing, with_fitted_range

_OF_NOISE = "noise", "sigma", "saturation"


def choose(observation: Observation, stated: Plan, earlier: Plan) -> Plan:
    """`stated` with a value for each None and "auto", from `earlier` if that has one."""
    if rule := earlier.value("noise_rule"):  # by which all tiles of a picture find one map
        earlier = earlier.adding(**rule(observation))
    if _is_open(stated.prior) and "prior" in earlier:
        network = network_for(observation, stated.adding(prior=earlier["prior"]))
    else:
        network = network_for(observation, stated)
    denoises = network is not None and is_denoising(observation, stated)
    if denoises and observation.is_magnitude and stated.noise is None:
        stated = stated.adding(noise=Choice(RicianNoise(), "file", "it is a magnitude image"))
    is_magnitude = isinstance(stated.noise, Noise) and stated.noise.is_magnitude
    surveyor, whole = network or NetworkPrior(), earlier.value("whole_shape", observation.shape)
    surveyed = cache(partial(survey_noise, observation, surveyor, is_magnitude, whole))
    plan = stated.adding(
        **_noise_from(earlier, stated)
        or (network and noise_for_network(observation, stated, surveyed))
        or choose_noise(observation, stated, surveyed)
    )
    if network and not denoises:  # the noise that was found may stand in its way
        found = plan.adding(sigma=stated["sigma"]) if is_auto(plan.sigma) else plan
        network = network_for(observation, found)
    if not network:
        refuse_what_needs_network(observation, stated, plan.noise)
    likelihood = likelihood_under(plan, observation)
    if _is_open(stated.data_range):
        plan = plan.adding(data_range=earlier.get("data_range") or choose_range(likelihood, stated))
    choice = stated["prior"]
    if _is_open(stated.prior):
        choice = earlier.get("prior") or _choose_prior(likelihood, plan, network)
    prior = copy.copy(for_spacing(choice.value, plan.spacing))
    plan = plan.adding(prior=Choice(prior, choice.source, choice.reason))
    is_learned = isinstance(prior, NetworkPrior)
    if is_learned and likelihood.is_inferred:
        plan = plan.adding(sigma=level_for_solver(likelihood, plan.data_range))
    if plan.saturation is None and not plan.insist:
        find = saturation_for_solver if is_learned else found_saturation
        if saturation := earlier.get("saturation") or find(likelihood):
            plan = plan.adding(saturation=saturation)
    return plan.adding(**_colours(likelihood, plan))


def likelihood_under(plan: Plan, observation: Observation) -> Likelihood:
    return plan.noise.on(observation, plan.sigma, plan.saturation)


def _is_open(value: Any) -> bool:
    return value is None or is_auto(value)


def _noise_from(earlier: Plan, stated: Plan) -> dict[str, Choice]:
    """The kind and the level belong together, so they are taken whole or not at all."""
    if "noise" not in earlier or "sigma" not in earlier:
        return {}
    taken = {name: earlier[name] for name in (*_OF_NOISE, "allows_for_kernel") if name in earlier}
    for name in _OF_NOISE:
        value = stated[name].value
        if name == "sigma" and is_auto(value) and earlier[name].source == "found":
            continue
        if name == "noise" and not _is_open(value) and value.is_open:
            known = {k: v for k, v in value.record().items() if not is_auto(v)}
            if is_same(earlier.noise.record() | known, earlier.noise.record()):
                continue
        if not (value is None or (name == "noise" and is_auto(value))):
            if not is_same(value, earlier.value(name)):
                return {}
            taken[name] = stated[name]
    return taken


def _choose_prior(likelihood: Likelihood, plan: Plan, network: NetworkPrior | None) -> Choice:
    is_plain = likelihood.is_independent and not (likelihood.camera or plan.noise.needs_network)
    if plan.prior is None and is_plain and not (network and likelihood.observation.is_mosaic):
        return Choice(default_prior(), "default", "the mixture on gradients, sampled exactly")
    prior, reason = prior_for_dark_scene(likelihood, plan)
    if network and not prior:
        return Choice(network, "found", "it restores best")
    if not prior:
        prior, reason = find_prior(likelihood, plan)
    # It was made for this range, which it must bring along if it is saved and used again.
    units = FittedRange(plan.data_range, fill_of(likelihood, plan.data_range))
    return Choice(with_fitted_range(prior, units), "found", reason)


def _colours(likelihood: Likelihood, plan: Plan) -> dict[str, Choice]:
    """Whether the prior acts on brightness and two differences of colours."""
    if not likelihood.observation.is_rgb or isinstance(plan.prior, NetworkPrior):
        return {}
    if plan.bounds or plan.noise.floor is not None:
        choice = Choice(False, "default", "a bound on one colour would link all three")
    elif likelihood.camera and isinstance(plan.prior, AdaptedPrior):
        choice = Choice(False, "default", "the prior's maps are those of the data's own channels")
    else:
        choice = Choice(True, "default", "red, green and blue share their detail")
    return {"opponent_colours": choice}

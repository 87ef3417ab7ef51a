"""When the network takes a problem, and what it then leaves to be chosen."""

from dataclasses import replace

from glmimaging._base import voice
from glmimaging._base.validation import is_auto
from glmimaging.choose.saturation import MANY
from glmimaging.choose.surveying import Surveyed
from glmimaging.noise import Noise
from glmimaging.observation import Observation
from glmimaging.observation.clipping import find_clipping
from glmimaging.observation.pictures import SMALLEST_SIDE, is_made_of_pictures
from glmimaging.plan import Choice, Plan
from glmimaging.priors import NetworkPrior


def hindrance(observation: Observation, plan: Plan) -> str | None:
    """Why the network cannot take this problem, if it cannot."""
    if not (observation.is_direct and observation.is_picture):
        return "it only denoises"
    if not is_made_of_pictures(observation):
        return f"it needs sides of at least {SMALLEST_SIDE} pixels of a colour, mostly observed"
    for name in ("bounds", "saturation"):
        if plan.value(name) is not None:
            return f"it cannot obey {voice.option(name)}"
    if isinstance(plan.noise, Noise) and not plan.noise.is_gaussian:
        return f"it takes no {plan.noise.describe()}, and copes with outliers unasked"
    if is_auto(plan.sigma):
        return f"it draws no sigma; leave out {voice.option('sigma')} to have it found"
    return None


def network_for(observation: Observation, stated: Plan) -> NetworkPrior | None:
    """The one that was stated, or that may be chosen."""
    reason = hindrance(observation, stated)
    if isinstance(stated.prior, NetworkPrior):
        if reason:
            raise ValueError(f"the network cannot take this problem, since {reason}")
        return stated.prior
    # It fills gaps honestly, but the exact sampler has been measured where that is the task.
    is_open = (stated.prior is None or is_auto(stated.prior)) and stated.value("mask") is None
    return NetworkPrior() if is_open and not reason else None


def noise_for_network(
    observation: Observation, stated: Plan, surveyed: Surveyed
) -> dict[str, Choice] | None:
    """The choices "noise" and "sigma", if they are for the network to find and then to use."""
    noise, reason = stated["noise"], "the network finds it"
    if stated.sigma is not None:
        return None
    if not isinstance(noise.value, Noise):
        is_cut_off = _is_cut_off_below(observation)
        is_for_chains = surveyed().name == "gaussian" and not (observation.is_mosaic or is_cut_off)
        if stated.prior is None and is_for_chains:
            return None
        found, sigma = surveyed().for_network(observation, is_cut_off=is_cut_off)
        noise = Choice(found, "found", reason)
    elif noise.value.is_magnitude:
        found, sigma = surveyed().for_network(observation, is_magnitude=True)
        noise = replace(noise, value=found)
    elif stated.prior and noise.value.takes_sigma and not noise.value.whitening(observation.grid):
        sigma = surveyed().sigma(observation)
    else:
        return None
    level = Choice(None, "default") if sigma is None else Choice(sigma, "found", reason)
    return {"noise": noise, "sigma": level}


def _is_cut_off_below(observation: Observation) -> bool:
    """The chains have a model of a ceiling, but none of a floor."""
    clipping = find_clipping(observation.values, observation.observed)
    return clipping is not None and any(
        share >= MANY and value != clipping.ceiling for value, share in clipping.shares.items()
    )


def refuse_what_needs_network(observation: Observation, stated: Plan, noise: Noise) -> None:
    """For a plan that has another prior."""
    if noise.needs_network:
        what, remedy = noise.describe(), voice.option("noise", "gaussian")
    elif observation.is_mosaic and not stated.value("insist"):
        what, remedy = "a colour mosaic", f"{voice.option('insist', True)} to take it for grey"
    else:
        return
    reason = hindrance(observation, stated)
    obstacle = f"but {reason}" if reason else f"so leave out {voice.option('prior')}"
    raise ValueError(f"only the network has a model of {what}, {obstacle}; or pass {remedy}")

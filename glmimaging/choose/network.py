"""When the network takes a problem, and what it then leaves to be chosen."""

from dataclasses import replace
from typing import Any

from glmimaging._base import voice
from glmimaging._base.arrays import Shape
from glmimaging._base.validation import is_auto
from glmimaging._base.voice import rounded
from glmimaging.choose.saturation import MANY, found_saturation
from glmimaging.choose.surveying import BY_THE_NETWORK, Surveyed
from glmimaging.instruments.sinograms import leaves_wedge
from glmimaging.noise import Likelihood, Noise, noise_model
from glmimaging.noise.finding.white import least_sigma, sigma_among_gaps
from glmimaging.observation import Observation
from glmimaging.observation.clipping import find_clipping
from glmimaging.observation.pictures import SMALLEST_SIDE, is_made_of_pictures
from glmimaging.plan import Choice, Plan
from glmimaging.priors import NetworkPrior


def is_denoising(observation: Observation, plan: Plan) -> bool:
    """Whether the networks that find any noise can take it, with no data step."""
    is_plain = all(plan.value(name) is None for name in ("mask", "bounds", "saturation"))
    return is_plain and is_made_of_pictures(observation)


def surely_denoises(observation: Observation, stated: Plan) -> bool:
    """A problem that names no prior may yet go to the chains."""
    is_asked = is_auto(stated.prior) or isinstance(stated.prior, NetworkPrior)
    return is_asked and is_denoising(observation, stated) and not hindrance(observation, stated)


def plain_hindrance(grid: Shape, noise: Any, sigma: Any, is_mosaic: bool = False) -> str | None:
    """The part of `hindrance` that needs no look at the data."""
    if len(grid) < 2 or min(grid[-2:]) < SMALLEST_SIDE * (1 + is_mosaic):
        return f"it needs two sides of at least {SMALLEST_SIDE} pixels of a colour"
    if not (noise is None or is_auto(noise) or noise_model(noise).is_gaussian):
        return f"it takes no {noise_model(noise).describe()}"
    if is_auto(sigma):
        return f"it draws no sigma; leave out {voice.option('sigma')} to have it found"
    return None


def hindrance(observation: Observation, plan: Plan) -> str | None:
    """Why the network cannot take this problem, if it cannot."""
    grid = observation.grid
    if reason := plain_hindrance(grid, plan.noise, plan.sigma, observation.is_mosaic):
        return reason
    if is_denoising(observation, plan):
        return None
    if observation.is_mosaic or (isinstance(plan.noise, Noise) and plan.noise.needs_network):
        return "with such noise it only denoises, and with no bounds or saturation"
    if len(grid) > 3 or (len(grid) == 3 and not _has_own_slices(observation)):
        return "it takes a volume only under a blur, or slice by slice in k-space"
    if observation.is_direct and plan.saturation is not None:
        return f"it cannot tell how bright a pixel above {voice.option('saturation')} is"
    takes_sigma = not isinstance(plan.noise, Noise) or plan.noise.takes_sigma
    if observation.domain == "other" and takes_sigma and plan.sigma is None:
        return f"such data does not show its noise; give {voice.option('sigma')}"
    if not observation.mask.reshape(*observation.planes[:1] or [1], -1).any(-1).all():
        return "a channel is not observed at all"
    return None


def _has_own_slices(observation: Observation) -> bool:
    return observation.kernel is not None or observation.domain == "k-space"


def network_for(observation: Observation, stated: Plan) -> NetworkPrior | None:
    """The one that was stated, or that may be chosen."""
    reason = hindrance(observation, stated)
    if isinstance(stated.prior, NetworkPrior):
        if reason:
            raise ValueError(f"the network cannot take this problem, since {reason}")
        return stated.prior
    is_open = stated.prior is None or is_auto(stated.prior)
    # Chains fill a wedge of unseen directions far better.
    has_wedge = observation.domain == "sinogram" and leaves_wedge(stated.angles)
    # The rim of k-space is seldom noise alone, and only chains can tell how much of it is.
    hides_noise = observation.domain == "k-space" and stated.sigma is None
    return NetworkPrior() if is_open and not (reason or has_wedge or hides_noise) else None


def level_for_solver(likelihood: Likelihood, scale: float) -> Choice:
    """In the place of a sigma that chains would infer."""
    observation, level = likelihood.observation, likelihood.inferred_level(scale).estimate
    if observation.is_direct:
        level = min(level, sigma_among_gaps(observation))
    level = rounded(max(level, least_sigma(observation) / 100))
    where = "finest detail" if observation.domain in ("dct", "k-space") else "smoothest parts"
    return Choice(level, "found", f"the {where} of the data show it")


def saturation_for_solver(likelihood: Likelihood) -> Choice | None:
    """Under a blur, even a few saturated lights would ring, and to allow for them costs little."""
    observation = likelihood.observation
    if observation.is_direct or not (observation.is_picture and likelihood.is_independent):
        return None
    clipping = find_clipping(observation.values, observation.observed)
    if clipping is None or clipping.ceiling is None or clipping.shares[clipping.ceiling] >= MANY:
        return found_saturation(likelihood)
    return Choice(clipping.ceiling, "found", "the brightest values pile up there")


def noise_for_network(
    observation: Observation, stated: Plan, surveyed: Surveyed
) -> dict[str, Choice] | None:
    """The choices "noise" and "sigma", if they are for the network to find and then to use."""
    noise, reason = stated["noise"], BY_THE_NETWORK
    if stated.sigma is not None or not is_denoising(observation, stated):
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

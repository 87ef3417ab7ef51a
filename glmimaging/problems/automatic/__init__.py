"""The step before sampling that replaces each "auto" in a problem by a choice made from data."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from glmimaging._base.validation import is_auto
from glmimaging.noise import CorrelatedNoise, GaussianNoise, PhotonNoise, noise_model
from glmimaging.priors import AdaptedPrior
from glmimaging.problems.automatic.noise import (
    completed_photon_noise,
    correlated_sigma,
    find_noise,
    sigma_for_inexact_kernel,
)
from glmimaging.problems.automatic.prior import find_prior
from glmimaging.problems.automatic.shot_noise import (
    GaussianLimit,
    has_gaussian_limit,
    photon_variance,
)
from glmimaging.problems.automatic.span import find_span
from glmimaging.problems.automatic.survey import Survey

if TYPE_CHECKING:
    from glmimaging.problems.base import Problem

RARELY_SATURATED = 0.01  # of the pixels; so few change the posterior too little to pay for them


def with_choices_made(
    problem: "Problem", data: np.ndarray, missing: np.ndarray | None, stored_prior: Any = None
) -> tuple["Problem", dict[str, Any]]:
    """A problem that leaves nothing to choose, and what its result's settings should gain.

    `stored_prior` describes the prior that was chosen when a checkpoint's run began.
    """
    is_open = _leaves_noise_open(problem) or _leaves_range_open(problem) or is_auto(problem.prior)
    if not (is_open or isinstance(problem.noise, GaussianLimit) or _doubts_its_kernel(problem)):
        return problem, {}
    problem, chosen = copy.copy(problem), list[str]()
    survey = Survey(problem, data, missing)
    record: dict[str, Any] = {"chosen": chosen}
    if _leaves_noise_open(problem):
        record |= _choose_noise(survey)
        chosen.append("noise")
    elif _doubts_its_kernel(problem) and (sigma := sigma_for_inexact_kernel(survey)):
        problem.sigma, record["sigma_allows_for_kernel"] = sigma, True
        chosen.append("noise")
    if "noise" in chosen and np.ndim(problem.sigma):
        record["sigma_varies"] = True
    if _leaves_range_open(problem):
        problem.data_range = find_span(survey)
        chosen.append("data_range")
    if is_auto(problem.prior):
        problem.prior = find_prior(survey, stored_prior)
        chosen.append("prior")
    return problem, (record if chosen else {}) | _take_gaussian_limit(survey)


def _leaves_noise_open(problem: "Problem") -> bool:
    noise = problem.noise
    if isinstance(noise, PhotonNoise):
        return any(map(is_auto, (noise.gain, noise.offset, noise.read_std)))
    return is_auto(noise) or (isinstance(noise, CorrelatedNoise) and is_auto(problem.sigma))


def _doubts_its_kernel(problem: "Problem") -> bool:
    """A sigma of "auto" stands for the white noise alone, and no sigma for all that disturbs."""
    is_open = problem._sigma_was_omitted and is_auto(problem.sigma)  # noqa: SLF001
    is_gaussian = problem.noise == "gaussian" or isinstance(problem.noise, GaussianNoise)
    return is_open and is_gaussian and getattr(problem, "kernel", None) is not None


def _leaves_range_open(problem: "Problem") -> bool:
    """The type of photon counts says nothing of how many there are."""
    if problem.data_range is None and not is_auto(problem.noise):
        return isinstance(noise_model(problem.noise), PhotonNoise)
    return is_auto(problem.data_range)


def _choose_noise(survey: Survey) -> dict[str, Any]:
    """Set the problem's noise, and give what the record should say of it."""
    problem, allows_for_kernel = survey.problem, False
    if isinstance(problem.noise, PhotonNoise):
        found = completed_photon_noise(survey, problem.noise)
        problem.noise = type(problem.noise)(**vars(found))
    elif isinstance(problem.noise, CorrelatedNoise):
        problem.sigma = correlated_sigma(survey, problem.noise)
    elif is_auto(problem.sigma):
        problem.noise, problem.sigma, saturation, allows_for_kernel = find_noise(survey)
        if isinstance(problem.noise, PhotonNoise) and has_gaussian_limit(survey, problem.noise):
            problem.noise = GaussianLimit(**problem.noise.parameters())
            is_rare = saturation is None or np.mean(survey.y >= saturation) < RARELY_SATURATED
            saturation = None if is_rare else saturation
        problem.saturation = saturation if problem.saturation is None else problem.saturation
    else:  # a level that was given holds, and only the spectrum is open
        noise = find_noise(survey).noise
        is_served = isinstance(noise, CorrelatedNoise) and not np.ndim(problem.sigma)
        problem.noise = noise if is_served else "gaussian"
    return {"sigma_allows_for_kernel": True} if allows_for_kernel else {}


def _take_gaussian_limit(survey: Survey) -> dict[str, Any]:
    """Put a map of sigma in the place of such noise, and give what the record should say of it."""
    problem, noise = survey.problem, survey.problem.noise
    if not isinstance(noise, GaussianLimit):
        return {}
    if isinstance(problem.prior, AdaptedPrior):  # whose maps are those of the data's own channels
        problem._three_channels_are_colour = False  # noqa: SLF001
    problem.noise = "gaussian"
    problem.sigma = survey.layout.from_planes(np.sqrt(photon_variance(survey, noise)))
    parameters = {f"noise_{name}": value for name, value in noise.parameters().items()}
    return {"noise": noise.name, **parameters, "gaussian_limit": True}

"""The level at which a detector saturates, where the values that pile up there would mislead."""

import numpy as np

from glmimaging.noise import Likelihood
from glmimaging.noise.finding.white import shows_its_noise, white_sigma
from glmimaging.observation.clipping import find_clipping
from glmimaging.plan import Choice

MANY = 0.1  # of the values; fewer cost too little to pay for the slower sampler
SOME_NOISE = 0.5  # of the stated level; without it, the pile is a white ground and not a ceiling


def found_saturation(likelihood: Likelihood) -> Choice | None:
    """Only for white Gaussian noise. That of photons gets its saturation when it is found."""
    observation = likelihood.observation
    if not (likelihood.is_white and observation.is_picture) or likelihood.camera:
        return None
    clipping = find_clipping(observation.values, observation.observed)
    if clipping is None or clipping.ceiling is None or clipping.shares[clipping.ceiling] < MANY:
        return None
    if clipping.is_scattered(observation.values) or not shows_its_noise(observation):
        return None
    shown = np.median(white_sigma(observation, clipping.ceiling))
    if shown < SOME_NOISE * np.median(likelihood.level):
        return None
    share = clipping.shares[clipping.ceiling]
    return Choice(clipping.ceiling, "found", f"{share:.0%} of the values pile up there")

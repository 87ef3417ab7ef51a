"""Which prior the exact sampler takes: that of a dark scene, a smooth image, or a photograph."""

import numpy as np

from glmimaging._base.voice import rounded
from glmimaging.choose.adaptation import adapted_prior, prior_for_points
from glmimaging.choose.over_levels import faint_prior, sky_prior, sparse_prior
from glmimaging.choose.shipped import shipped_prior
from glmimaging.noise import Likelihood
from glmimaging.observation import Observation
from glmimaging.plan import Plan
from glmimaging.priors import Prior
from glmimaging.priors.base import replaced

SMALLEST_SIDES = {1: 128, 2: 24, 3: 8}  # that show a spectrum, by the number of axes
LEAST_OBSERVED = 0.95  # of the data, for its spectrum to show once the gaps are filled
MOST_TAPS = 10_000  # of a sky's kernel; each move of a point visits them all
WEAKENING, WEAKEST = 0.45, 0.3  # chosen on training images of BSDS500


def prior_for_dark_scene(likelihood: Likelihood, plan: Plan) -> tuple[Prior | None, str]:
    """With the reason for it. The network follows neither points nor light that lies near zero."""
    observation, floor = likelihood.observation, plan.noise.floor
    if not (likelihood.is_white and shows_its_spectrum(observation)):
        return None, ""
    # Levels are for counts whose only bound is the dark.
    low, high = plan.bounds or (None, None)
    is_above_dark = floor is not None and high is None and (low is None or low <= floor)
    axes = observation.data_axes if likelihood.camera and is_above_dark else None
    if observation.kernel is None:
        prior = faint_prior(likelihood, plan) if axes == 2 else None
        return prior, "most of the scene is very faint"
    if axes == 2 and np.count_nonzero(observation.kernel) <= MOST_TAPS:
        return sky_prior(likelihood, plan), "the counts are points on smooth light, as a sky's are"
    if axes == 3 and (prior := sparse_prior(likelihood, plan)):
        return prior, "the stack is mostly dark"
    return prior_for_points(likelihood, plan), "what stands out is separate points"


def find_prior(likelihood: Likelihood, plan: Plan) -> tuple[Prior, str]:
    """For the exact sampler, where the network cannot take the problem."""
    observation, shipped = likelihood.observation, shipped_prior(likelihood, plan.spacing)
    if likelihood.whitening and observation.data_axes == 2:
        # Priors were learned under white noise, which hides the finest detail. Grain shows that
        # detail to be faint, and they would conclude that the coarser detail is faint too.
        strength = rounded(max(likelihood.whitening.heaping**-WEAKENING, WEAKEST), 2)
        return replaced(shipped, strength=strength), "a shipped prior, weakened for the grain"
    if likelihood.is_white and shows_its_spectrum(observation):
        if observation.is_direct and (prior := prior_for_points(likelihood, plan)):
            return prior, "what stands out is separate points"
        if likelihood.camera:
            return adapted_prior(likelihood, plan), "images of photons are mostly smooth"
    return shipped, "the best that is shipped for such data"


def shows_its_spectrum(observation: Observation) -> bool:
    if not (observation.is_picture and (observation.is_direct or observation.kernel is not None)):
        return False
    is_large = min(observation.grid) >= SMALLEST_SIDES.get(observation.data_axes, np.inf)
    return bool(is_large and observation.mask.mean() >= LEAST_OBSERVED and np.ptp(observation.y))

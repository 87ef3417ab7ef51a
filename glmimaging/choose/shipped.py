"""Which of the priors that were learned from photographs is the best that is quick enough."""

import math

import numpy as np

from glmimaging import priors
from glmimaging.noise import Likelihood

SMALLEST_SIDE = 8
# A default call then takes a few minutes of one core.
MOST_VALUES_FOR_PATCHES, MOST_VALUES_FOR_FILTERS = 2**20, 2**21
DEEPEST_HOLE_FOR_PATCHES = 4  # pixels from the nearest datum; patches cross wider ones slowly


def shipped_prior(likelihood: Likelihood, spacing: tuple[float, ...] | None) -> priors.Prior:
    observation, grid = likelihood.observation, likelihood.observation.grid
    if len(grid) != 2 or spacing is not None or min(grid) < SMALLEST_SIDE:
        return priors.GMMGradientPrior(spacing=spacing)
    values = math.prod(grid) * math.prod(observation.values.shape[:-2])
    # Scans and users' own operators seldom show photographs, and may need slow linear solves.
    is_photograph = observation.domain == "dct" or (
        observation.is_picture and _deepest_hole(observation.mask) <= DEEPEST_HOLE_FOR_PATCHES
    )
    if is_photograph and likelihood.is_white and values <= MOST_VALUES_FOR_PATCHES:
        return priors.PatchMixturePrior()
    is_plain = observation.is_direct or observation.kernel is not None
    if is_plain and values <= MOST_VALUES_FOR_FILTERS:
        return priors.FieldOfExpertsPrior()
    return priors.GMMGradientPrior()


def _deepest_hole(observed: np.ndarray) -> float:
    from scipy.ndimage import distance_transform_cdt

    planes = observed.reshape(-1, *observed.shape[-2:])
    return max(float(distance_transform_cdt(~plane).max()) for plane in planes)

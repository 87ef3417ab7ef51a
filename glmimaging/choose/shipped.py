"""Which of the priors that were learned from photographs is the best that is quick enough."""

import math

import numpy as np

from glmimaging import priors
from glmimaging.choose.survey import Survey

SMALLEST_SIDE = 8
# A default call then takes a few minutes of one core.
MOST_VALUES_FOR_PATCHES, MOST_VALUES_FOR_FILTERS = 2**20, 2**21
DEEPEST_HOLE_FOR_PATCHES = 4  # pixels from the nearest datum; patches cross wider ones slowly


def shipped_prior(survey: Survey) -> priors.Prior:
    spacing = survey.spacing
    if len(survey.grid) != 2 or spacing is not None or min(survey.grid) < SMALLEST_SIDE:
        return priors.GMMGradientPrior(spacing=spacing)
    if _suits_patches(survey):
        return priors.PatchMixturePrior()
    is_plain = survey.is_direct or survey.kernel is not None
    if is_plain and _values(survey) <= MOST_VALUES_FOR_FILTERS:
        return priors.FieldOfExpertsPrior()
    return priors.GMMGradientPrior()


def _suits_patches(survey: Survey) -> bool:
    """Scans and users' own operators seldom show photographs, and may need slow linear solves."""
    if not survey.is_white or _values(survey) > MOST_VALUES_FOR_PATCHES:
        return False
    if survey.observation.domain == "dct":
        return True
    return survey.is_picture and _deepest_hole(survey.observed) <= DEEPEST_HOLE_FOR_PATCHES


def _values(survey: Survey) -> int:
    return math.prod(survey.grid) * math.prod(survey.y.shape[:-2])


def _deepest_hole(observed: np.ndarray) -> float:
    from scipy.ndimage import distance_transform_cdt

    planes = observed.reshape(-1, *observed.shape[-2:])
    return max(float(distance_transform_cdt(~plane).max()) for plane in planes)

"""Which prior the exact sampler takes: that of a sky, of a smooth image, or of a photograph."""

import numpy as np

from glmimaging._base.voice import rounded
from glmimaging.choose.adaptation import adapted_prior, noisy_image, sky_points
from glmimaging.choose.over_levels import faint_prior, sky_prior, sparse_prior
from glmimaging.choose.shipped import shipped_prior
from glmimaging.choose.survey import LEAST_OBSERVED, Survey
from glmimaging.priors import Prior
from glmimaging.priors.base import replaced

SMALLEST_SIDES = {1: 128, 2: 24, 3: 8}  # that show a spectrum, by the number of axes
WEAKENING, WEAKEST = 0.45, 0.3  # chosen on training images of BSDS500


def prior_for_dark_scene(survey: Survey) -> tuple[Prior, str] | None:
    """With the reason for it. The network follows neither points nor light that lies near zero."""
    if not (survey.is_white and _shows_its_spectrum(survey)):
        return None
    if survey.is_direct:
        prior = None if survey.floor is None else faint_prior(survey, noisy_image(survey))
        return (prior, "much of the scene is under half a photon") if prior else None
    of_sky, may_have_stars = sky_prior(survey)
    if of_sky:
        return of_sky, "the counts are points on smooth light, as a sky's are"
    if of_dark_stack := sparse_prior(survey):
        return of_dark_stack, "the stack is mostly dark"
    return _prior_for_points(survey) if may_have_stars else None


def _prior_for_points(survey: Survey) -> tuple[Prior, str] | None:
    if (points := sky_points(survey, noisy := noisy_image(survey))) is None:
        return None
    return adapted_prior(survey, noisy, points), "what stands out is separate points"


def find_prior(survey: Survey) -> tuple[Prior, str]:
    """For the exact sampler, where the network cannot take the problem."""
    shipped, whitening = shipped_prior(survey), survey.likelihood.whitening
    if whitening and survey.axes == 2:
        strength = _strength_under_grain(whitening.heaping)
        return replaced(shipped, strength=strength), "a shipped prior, weakened for the grain"
    is_measurable = survey.is_white and _shows_its_spectrum(survey)
    if is_measurable and survey.is_direct and (of_points := _prior_for_points(survey)):
        return of_points
    if is_measurable and survey.is_of_photons:
        return adapted_prior(survey, noisy_image(survey)), "images of photons are mostly smooth"
    return shipped, "the best that is shipped for such data"


def _strength_under_grain(heaping: float) -> float:
    """Less than 1, the more so the more the brightness's noise is heaped at low frequencies.

    Priors were learned under white noise, which hides the finest detail. Grain shows that detail to
    be faint, and they would conclude that the coarser detail which it hides is faint too.
    """
    return rounded(max(heaping**-WEAKENING, WEAKEST), 2)


def _shows_its_spectrum(survey: Survey) -> bool:
    if not (survey.is_picture and (survey.is_direct or survey.kernel is not None)):
        return False
    is_large = min(survey.grid) >= SMALLEST_SIDES.get(survey.axes, np.inf)
    return bool(is_large and survey.observed.mean() >= LEAST_OBSERVED and np.ptp(survey.y))

"""Which prior suits the data: that of a sky, of a smooth image, or of a photograph."""

import numpy as np

from glmimaging._base.voice import rounded
from glmimaging.choose.adaptation import adapted_prior, noisy_image, sky_points
from glmimaging.choose.over_levels import faint_prior, sky_prior, sparse_prior
from glmimaging.choose.shipped import shipped_prior
from glmimaging.choose.survey import LEAST_OBSERVED, Survey
from glmimaging.priors import Prior
from glmimaging.priors.base import replaced

SMALLEST_SIDES = {1: 128, 2: 24, 3: 8}  # that show a spectrum, by the number of axes
SOME_POINTS, MOSTLY_POINTS = 0.1, 0.6  # shares of all that stands out from the background
WEAKENING, WEAKEST = 0.45, 0.3  # chosen on training images of BSDS500


def find_prior(survey: Survey) -> tuple[Prior, str]:
    """With the reason for it."""
    shipped, whitening = shipped_prior(survey), survey.likelihood.whitening
    best_shipped = shipped, "the best that is shipped for such data"
    if whitening and survey.axes == 2:
        strength = _strength_under_grain(whitening.heaping)
        return replaced(shipped, strength=strength), "a shipped prior, weakened for the grain"
    if not (_shows_its_spectrum(survey) and survey.is_white):
        return best_shipped
    of_sky, may_have_stars = sky_prior(survey)
    if of_sky:
        return of_sky, "the counts are points on smooth light, as a sky's are"
    if of_dark_stack := sparse_prior(survey):
        return of_dark_stack, "the stack is mostly dark"
    noisy = noisy_image(survey)
    # No trial sees through a blur. Counts and stacks mostly come from microscopes and telescopes.
    is_smooth = not survey.is_direct and (survey.is_of_photons or survey.axes == 3)
    share = SOME_POINTS if is_smooth else MOSTLY_POINTS
    points = sky_points(survey, noisy, share) if may_have_stars else None
    if points is not None:
        return adapted_prior(survey, noisy, points), "what stands out is separate points"
    if is_smooth:
        return adapted_prior(survey, noisy), "blurred counts and stacks are mostly smooth"
    if not survey.is_direct:
        return best_shipped
    if faint := find_faint_prior(survey):
        return faint
    if survey.is_of_photons:
        return adapted_prior(survey, noisy), "images of photons are mostly smooth"
    sigma = float(np.sqrt(np.median(noisy.variance)))
    return shipped_prior(survey, sigma), best_shipped[1]


def find_faint_prior(survey: Survey) -> tuple[Prior, str] | None:
    prior = faint_prior(survey, noisy_image(survey)) if _shows_its_spectrum(survey) else None
    return None if prior is None else (prior, "much of the scene is under half a photon")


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

"""Which prior suits the data: that of a sky, of a smooth image, or of a photograph."""

import numpy as np

from glmimaging._base.voice import rounded
from glmimaging.choose.adaptation import (
    adapted_prior,
    fitted_stds,
    noisy_image,
    sky_points,
)
from glmimaging.choose.over_levels import faint_prior, sky_prior, sparse_prior
from glmimaging.choose.shipped import shipped_prior
from glmimaging.choose.survey import LEAST_OBSERVED, Survey
from glmimaging.choose.trial import Trial, tiles_of, try_prior
from glmimaging.noise.likelihood import Noisy
from glmimaging.priors import AdaptedPrior, PatchMixturePrior, Prior
from glmimaging.priors.base import replaced
from glmimaging.priors.patch_mixture import COLOUR_PLANES, adapted_to

SMALLEST_SIDES = {1: 128, 2: 24, 3: 8}  # that show a spectrum, by the number of axes
SOME_POINTS, MOSTLY_POINTS = 0.1, 0.6  # shares of all that stands out from the background
# A trial's score is rough, so it must be this much better to overturn what is likely beforehand:
# that an image of photons comes from a microscope, and any other is a photograph.
MARGIN = 1.08
# The adapted prior is tried after it was fitted to the tiles, and the patch prior before it learns.
# On training images the patch prior ends up the better one unless its score is about twice as bad.
MARGIN_OVER_LEARNING = 2.0
# In the typical pixel. Fewer make the noise so skewed that a trial would reward a prior for taking
# its spikes for detail.
FEW_PHOTONS = 20
DOUBT = 0.015  # about the error of a trial's estimate, in units of the noise's variance
TRIED_STRENGTH = 0.5
MOST_NOISE_TO_LEARN = 0.15  # of the range; under more, chains lag and flat images come out rough
SUREST_VARIANCE = 0.95  # of the noise's; above it, a posterior says too little about its prior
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
    if faint := faint_prior(survey, noisy):
        return faint, "much of the scene is under half a photon"
    if survey.is_of_photons and np.median(noisy.variance / noisy.gain**2) < FEW_PHOTONS:
        return adapted_prior(survey, noisy), f"the typical pixel has under {FEW_PHOTONS} photons"
    return _best_in_trial(survey, noisy), "it did best in a short trial"


def _best_in_trial(survey: Survey, noisy: Noisy) -> Prior:
    sigma = float(np.sqrt(np.median(noisy.variance)))
    shipped, may_learn = shipped_prior(survey, sigma), sigma <= MOST_NOISE_TO_LEARN * survey.scale
    if may_learn and isinstance(shipped, PatchMixturePrior):
        handicap = MARGIN_OVER_LEARNING
    else:
        handicap = 1 / MARGIN if survey.is_of_photons else MARGIN
    y, variance = _tiles(survey, noisy)
    stds, step = fitted_stds(y, variance, survey.axes)
    of_adapted = try_prior(AdaptedPrior(y.shape, stds, survey.axes, step), y, variance)
    of_shipped = try_prior(shipped, y, variance)
    if handicap * of_adapted.score < of_shipped.score:
        return adapted_prior(survey, noisy)
    if of_shipped.error - DOUBT > of_shipped.variance:
        of_weaker = try_prior(replaced(shipped, strength=TRIED_STRENGTH), y, variance)
        shipped = replaced(shipped, strength=_calibrated_strength(of_shipped, of_weaker))
    if may_learn and isinstance(shipped, PatchMixturePrior):
        return _learned(shipped, survey, noisy)
    return shipped


def _learned(shipped: PatchMixturePrior, survey: Survey, noisy: Noisy) -> Prior:
    shape = COLOUR_PLANES if survey.is_colour else 1, -1, *survey.grid
    values, sigmas = (
        each.reshape(shape) / survey.scale for each in (noisy.values, np.sqrt(noisy.variance))
    )
    return adapted_to(shipped, values, sigmas)


def _calibrated_strength(own: Trial, weaker: Trial) -> float:
    """At which the posterior's variance rises to its estimated error, as dense texture needs.

    A mixture answers a lower strength by taking narrower components, so only its narrowest detail
    grows. That adds to the prior's variance in proportion to 1 / strength².
    """
    of_posterior = np.minimum([own.variance, weaker.variance, own.error - DOUBT], SUREST_VARIANCE)
    at_one, at_weaker, wanted = of_posterior / (1 - of_posterior)
    if wanted <= at_one:
        return 1.0
    if at_weaker <= at_one:
        return WEAKEST
    growth = (TRIED_STRENGTH**-2 - 1) * (wanted - at_one) / (at_weaker - at_one)
    return rounded(max((1 + growth) ** -0.5, WEAKEST), 2)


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


def _tiles(survey: Survey, noisy: Noisy) -> tuple[np.ndarray, np.ndarray]:
    """Of the values and their variance, in a prior's units. Colour is judged by its grey."""
    values, variance, scale = noisy.values, noisy.variance, survey.scale
    if survey.is_colour:
        values, variance, scale = values[0], variance[0], np.sqrt(3) * scale
    return tiles_of(values, survey.axes) / scale, tiles_of(variance, survey.axes) / scale**2

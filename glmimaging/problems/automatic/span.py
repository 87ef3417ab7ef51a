"""The span of an image, for `data_range`."""

import math

import numpy as np

from glmimaging.noise import PhotonNoise, noise_model
from glmimaging.problems.automatic.survey import Survey, rounded
from glmimaging.problems.photons import Photons
from glmimaging.problems.units import robust_limits

SMOOTHING = 1.0  # pixels; it takes most of the noise out of the span, and leaves thin lines in


def find_span(survey: Survey) -> float:
    from scipy.ndimage import gaussian_filter, median_filter

    noise, y, axes = noise_model(survey.problem.noise), survey.y, len(survey.grid)
    if isinstance(noise, PhotonNoise):
        photons = Photons(noise, survey.layout, survey.data.shape)
        y = photons.smoothed(y, survey.observed & (photons.exposure > 0), survey.axes)[0]
    image = survey.naive_estimate(y * survey.observed)
    if survey.problem._has_complex_image():  # noqa: SLF001
        image = np.linalg.norm(image, axis=-axes - 1)
    low, high = robust_limits(image, axes)
    # What lies beyond the limits stands alone, and would spread if it were smoothed as it is.
    is_lone = (image < low) | (image > high)
    if is_lone.any():
        image = np.where(is_lone, median_filter(image, 3, axes=range(-axes, 0)), image)
    smooth = gaussian_filter(image, SMOOTHING, axes=range(-axes, 0))
    spans = float(np.ptp(smooth)), high - low, abs(high)
    # Rounding alone makes a span of a constant image.
    return rounded(next((s for s in spans if 1e-9 * abs(high) < s < math.inf), 1.0))

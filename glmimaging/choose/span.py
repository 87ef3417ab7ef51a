"""The span of a full-contrast image, which a prior takes for 1."""

import math

import numpy as np

from glmimaging._base.voice import rounded
from glmimaging.noise import Likelihood
from glmimaging.observation.least_squares import towards_least_squares
from glmimaging.observation.span import range_of_type, robust_limits
from glmimaging.plan import Choice, Plan

SMOOTHING = 1.0  # pixels; it takes most of the noise out of the span, and leaves thin lines in
LEAST_FILL, MOST_FILL = 0.25, 2.0  # of a range that suits the data
# An operator of which nothing is known may hide most of the image's contrast.
LEAST_FILL_OF_UNKNOWN = 0.05
# A prior with the user's own numbers says itself how little contrast there is between 0 and 1.
LEAST_FILL_OF_OWN_PRIOR = 0.01
# How far the data's span may be from that of a prior's training images, to be in the same units:
# if its own type's range suits it, and if not.
NEAR, FAR = 4.0, 32.0


def choose_range(likelihood: Likelihood, stated: Plan) -> Choice:
    """For a `data_range` of None or "auto". An offset in the data changes nothing."""
    if stated.data_range is not None:
        return Choice(span_of(likelihood), "found", "the span of the image")

    observation, image = likelihood.observation, _image(likelihood)
    axes, of_file = len(observation.grid), observation.file_range
    low, high = robust_limits(image, axes)
    implied, span = of_file or range_of_type(observation.dtype), high - low
    least = LEAST_FILL_OF_UNKNOWN if observation.domain == "other" else LEAST_FILL
    if implied == 1 and not getattr(stated.prior, "is_shipped", True):
        least = LEAST_FILL_OF_OWN_PRIOR
    is_blank = span <= 1e-9 * abs(high) and implied < 2**17
    suits = is_blank or max(span, _span_of_noise(likelihood)) >= least * implied
    if span > MOST_FILL * implied:  # which noise alone may bring about
        suits = _smooth_span(image, axes) <= MOST_FILL * implied
    whose = "the file's" if of_file else f"that of {observation.dtype} data"

    factor = 1.0
    if fitted := getattr(stated.prior, "fitted_range", None):
        reason, tolerance = "the prior was fitted at it", NEAR if suits else FAR
        if fitted.data_range is None:
            return Choice(implied, "file", reason)
        if is_blank or 1 / tolerance < span / (fitted.fill * fitted.data_range) < tolerance:
            return Choice(fitted.data_range, "file", reason)
        # The data is in other units, so it is given the share of the range that those images had.
        if not LEAST_FILL <= fitted.fill <= MOST_FILL:
            factor = 1 / fitted.fill
    if suits and factor == 1:
        return Choice(implied, "file" if of_file else "default", f"{whose}, which suits the image")
    reason = f"the span of the image, which {whose} does not suit"
    if factor != 1:
        reason = "the image fills as much of it as those that the prior was fitted to"
    return Choice(rounded(factor * _smooth_span(image, axes)), "found", reason)


def span_of(likelihood: Likelihood) -> float:
    """What "auto" stands for."""
    return _smooth_span(_image(likelihood), len(likelihood.observation.grid))


def fill_of(likelihood: Likelihood, data_range: float) -> float:
    """The share of the range that the image spans."""
    low, high = robust_limits(_image(likelihood), len(likelihood.observation.grid))
    return rounded((high - low) / data_range) or 1.0


def _span_of_noise(likelihood: Likelihood) -> float:
    """Real data spans at least this, so it only matters for data that lacks its stated noise."""
    if likelihood.is_inferred or likelihood.camera:
        return 0.0
    return 4 * float(likelihood.level.min()) * likelihood.observation.noise_gain


def _image(likelihood: Likelihood) -> np.ndarray:
    observation = likelihood.observation
    if observation.naive_has_units:
        image = likelihood.smooth()
    else:
        signal = observation.filled(np.asarray(likelihood.signal, np.float64))
        image = towards_least_squares(observation.operator, signal)
    if observation.image_layout.is_complex:
        return np.asarray(np.linalg.norm(image, axis=-len(observation.grid) - 1))
    return image


def _smooth_span(image: np.ndarray, axes: int) -> float:
    from scipy.ndimage import gaussian_filter, median_filter

    image = np.asarray(image, np.float64)
    low, high = robust_limits(image, axes)
    # What lies beyond the limits stands alone, and would spread if it were smoothed as it is.
    is_lone = (image < low) | (image > high)
    if is_lone.any():
        image = np.where(is_lone, median_filter(image, 3, axes=range(-axes, 0)), image)
    smooth = gaussian_filter(image, SMOOTHING, axes=range(-axes, 0))
    spans = float(np.ptp(smooth)), high - low, abs(high)
    # Rounding alone makes a span of a constant image.
    return rounded(next((s for s in spans if 1e-9 * abs(high) < s < math.inf), 1.0))

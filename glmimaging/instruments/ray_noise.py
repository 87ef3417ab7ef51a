"""How far a measured sinogram may lie from the projections of the true image's pixels."""

import math

import numpy as np

from glmimaging._base.voice import rounded
from glmimaging.instruments import sinograms
from glmimaging.instruments.field_of_view import empty_air
from glmimaging.instruments.least_squares import Contradictions
from glmimaging.observation.chance import power_bounds
from glmimaging.operators import Operator

# The error of drawing an edge on pixels, for each unit of a view's second difference. Phantoms and
# a photograph, projected at four times the resolution, come out best with 0.03 to 0.08.
PIXEL_ERROR = 0.05
LARGEST_EXCESS = 2.0  # of the noise, by which the data may contradict itself and pass the check
BLOCK = 8  # rays and views, over which scintillators and drift correlate the noise


def ray_noise(y: np.ndarray, measured: np.ndarray | None, operator: Operator) -> np.ndarray:
    """A sigma for each entry of `y`, whose axes are (slices, detectors, angles).

    It adds three things to the `measured` noise: the stripes and drift that the air shows, the
    error of pixels at sharp edges, and whatever else no image can explain.
    """
    from scipy.ndimage import convolve1d, uniform_filter1d

    filled = sinograms.without_gaps(y)
    if measured is None:
        measured = np.full(y.shape, sinograms.white_noise(np.moveaxis(y, 1, 0)))
    variance = measured**2
    for each, sinogram in zip(variance, filled, strict=True):
        if (is_air := empty_air(sinogram)).any():
            each += max(0.0, np.var(sinogram[is_air]) - np.mean(each[is_air]))
    bends = convolve1d(filled, [1.0, -2.0, 1.0], axis=1, mode="nearest") ** 2
    variance += PIXEL_ERROR**2 * np.maximum(uniform_filter1d(bends, 3, axis=1) - 6 * variance, 0)
    sigma = np.sqrt(variance + (1e-4 * np.abs(filled).max()) ** 2)

    middle = len(y) // 2
    weights = np.isfinite(y[middle]) / sigma[middle]
    left = Contradictions.of(operator, filled[middle], weights)
    of_rays = max(left.level() or 1, 1) ** 2
    # The image rests on sums of rays. Drift adds as much to those in a shadow as to those in air.
    drift = max(_least_power_of_sums(left) - of_rays, 0) / np.mean(weights**2)
    sigma = np.sqrt(of_rays * sigma**2 + drift).clip(max=LARGEST_EXCESS * sigma)
    return with_median(sigma, rounded(float(np.median(sigma))))


def _least_power_of_sums(left: Contradictions) -> float:
    from scipy.ndimage import uniform_filter

    of_data, of_probe = (
        float(np.sum(uniform_filter(each, BLOCK, mode="constant") ** 2))
        for each in (left.of_data, left.of_probe)
    )
    # The probe's power counts the independent sums, and it varies by chance as the data's does.
    return power_bounds(of_data / (of_probe or 1), of_probe / 2)[0]


def with_median(sigma: np.ndarray, level: float) -> np.ndarray:
    """`sigma` scaled so that its median is `level`. It stays as it is if that is so already."""
    median = float(np.median(sigma))
    return sigma if math.isclose(median, level) else sigma * (level / median)

"""Summaries that a few wild values do not move."""

import numpy as np

from glmimaging._base.voice import rounded

MAD_TO_STD = 1.4826


def level_and_noise(values: np.ndarray) -> tuple[float, float]:
    """The mean and the standard deviation of the Gaussian from which most `values` come."""
    level = float(np.median(values))
    return level, MAD_TO_STD * float(np.median(np.abs(values - level)))


def robust_span(image: np.ndarray) -> float:
    """From zero to the brightest values but a few."""
    return rounded(float(np.quantile(np.abs(image), 0.995) or np.abs(image).max() or 1))

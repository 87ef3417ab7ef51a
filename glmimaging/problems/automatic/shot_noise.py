"""Photon noise as Gaussian noise whose level follows the brightness.

Where a prior pools many photons, the two give nearly the same posterior, and the Gaussian one is
many times quicker to sample. It also asks less of the camera: only the variance must be right.
"""

import math

import numpy as np

from glmimaging.noise import PhotonNoise
from glmimaging.problems.automatic.survey import Survey

# The variance comes from a local mean that is wide enough to hold about so many photons.
PHOTONS, NARROWEST, WIDEST = 30.0, {1: 8.0, 2: 2.5}, 8.0
FEWEST_PHOTONS = 1.0  # in the mean pixel


class GaussianLimit(PhotonNoise):
    """Stands for the map of sigma that these parameters give. The image then has no lower bound."""


def has_gaussian_limit(survey: Survey, noise: PhotonNoise) -> bool:
    """Plain counts, faint ones and those of a blurred image keep their own likelihood."""
    mean = float(survey.y[survey.observed].mean())
    is_bright = mean - noise.offset + noise.read_std**2 / noise.gain >= FEWEST_PHOTONS * noise.gain
    return bool(noise.read_std) and is_bright and survey.is_direct


def photon_variance(survey: Survey, noise: PhotonNoise) -> np.ndarray:
    """Of each entry of y."""
    from scipy.ndimage import gaussian_filter

    of_read_noise = (noise.read_std / noise.gain) ** 2
    counts = (survey.filled(survey.y) - noise.offset) / noise.gain + of_read_noise
    mean = max(float(counts.mean()), 1 / counts.size)
    width = (PHOTONS / mean) ** (1 / survey.axes) / math.sqrt(4 * math.pi)
    width = min(max(width, NARROWEST.get(survey.axes, 1.2)), WIDEST)
    # A pixel must have no say in its own variance, or the dark ones would count for too much.
    own = gaussian_filter(np.eye(1, 99, 49)[0], width)[49] ** survey.axes
    expected = gaussian_filter(counts, width, axes=range(-survey.axes, 0))
    expected = (expected - own * counts) / (1 - own)
    return np.asarray(
        noise.gain**2 * np.maximum(expected, max(0.7 * of_read_noise, 0.05 * min(mean, 1)))
    )

"""The level of white noise in some blocks, and the bounds that they set on it.

The middle frequencies tell which blocks are flat, the high ones measure the noise there, and the
low ones betray how much of that may be texture. White noise is independent between the bands, so
the choice of blocks biases nothing.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from glmimaging.noise.finding.blocks import Blocks
from glmimaging.observation.chance import power_bounds

MIDDLE_BAND = (0.1, 0.5)
FLAT = 1.3  # the most power that a flat block has in the middle band, in units of the noise
FEWEST_FLAT = 0.15  # of the blocks

# Bounds need more of the low frequencies, and so have bands of their own.
LOW, MIDDLE, HIGH = (0.03, 0.17), (0.17, 0.45), (0.45, 1.0)
# The most power that an image is taken to have in the high band, for each unit in the two others.
WHITEST_TEXTURE = (0.2, 0.6)
SMOOTH_SHARES = (1 / 2, 1 / 4, 1 / 8)
FEWEST_FOR_BOUNDS = 4


class Level(NamedTuple):
    """Of white noise, in the flat ones of some blocks."""

    variance: float
    error: float  # the relative standard error of the variance
    texture: float  # the power in the middle band, in units of the variance
    mean: float
    flat: np.ndarray  # which blocks


def white_level(blocks: Blocks, share: float = FEWEST_FLAT) -> Level:
    """At least this `share` of the blocks count as flat."""
    middle, high = blocks.band(*MIDDLE_BAND), blocks.band(MIDDLE_BAND[1])
    order, fewest = np.argsort(middle), math.ceil(share * len(middle))
    flat = order[:fewest]
    for _ in range(3):
        flat = order[: max(fewest, int(np.count_nonzero(middle <= FLAT * high[flat].mean())))]
    variance = float(high[flat].mean())
    error = math.sqrt(2 / blocks.evidence(len(flat), MIDDLE_BAND[1]))
    texture = float(middle[flat].mean()) / variance if variance else math.inf
    return Level(variance, error, texture, float(blocks.means[flat].mean()), flat)


def variance_bounds(blocks: Blocks) -> tuple[float, float]:
    """The tightest of several confidence bounds. The upper one assumes nothing of the image."""
    power = np.stack([blocks.band(*band) for band in (LOW, MIDDLE, HIGH)], axis=1)
    ranked = np.argsort(power[:, 1])
    counts = [max(FEWEST_FOR_BOUNDS, int(share * len(ranked))) for share in SMOOTH_SHARES]
    whitest = [share**blocks.filling**0.4 for share in WHITEST_TEXTURE]  # gaps alias texture
    least, most = 0.0, math.inf
    for count in counts:
        low, middle, high = power[ranked[:count]].mean(axis=0).tolist()
        fewer, more = power_bounds(high, blocks.evidence(count, *HIGH))
        texture = max(
            share * max(lower - high, 0.0) / (1 - share)
            for share, lower in zip(whitest, (low, middle), strict=True)
        )
        # A fine pattern has less power in the low band than noise would.
        ceiling = power_bounds(low, blocks.evidence(count, *LOW))[1]
        least, most = max(least, min(fewer - texture, ceiling)), min(most, more)
    return min(least, most, 1.2 * _typical_power(blocks.values[ranked[: counts[0]]])), most


def slope(blocks: Blocks) -> float:
    """Power in the middle band over that in the high one, which is 1 for white noise.

    It is that of the blocks which are smoothest in the low band.
    """
    smoothest = np.argsort(blocks.band(*LOW))[: max(FEWEST_FOR_BOUNDS, len(blocks.values) // 4)]
    middle, high = (float(blocks.band(*band)[smoothest].sum()) for band in (MIDDLE, HIGH))
    return middle / high if high else math.inf


def robust_std(values: np.ndarray) -> float:
    """The standard deviation of a zero-mean Gaussian from which most `values` come."""
    return float(np.median(np.abs(values))) / NormalDist().inv_cdf(0.75)


def _typical_power(values: np.ndarray) -> float:
    """Of the median pixel's roughness. Specks are as white as noise, but spare most pixels."""
    roughness = values[:: 1 + len(values) // 64]
    for axis in range(1, roughness.ndim):
        if roughness.shape[axis] > 1:
            roughness = np.diff(roughness, axis=axis) / math.sqrt(2)
    return robust_std(finite) ** 2 if (finite := roughness[np.isfinite(roughness)]).size else 0.0

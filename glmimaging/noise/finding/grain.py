"""The spectrum of correlated noise, from the flattest blocks of an image.

Their power is fitted as white noise, plus grain of some width, plus what is left of the image,
whose power keeps rising towards low frequencies.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from glmimaging._base import voice
from glmimaging._base.arrays import Shape
from glmimaging.noise.finding.blocks import Blocks, cut_blocks
from glmimaging.noise.finding.white import FEWEST_BLOCKS, least_sigma
from glmimaging.observation import Observation
from glmimaging.observation.colour import to_opponent

SIDE = 16  # of a block
WIDTHS = np.round(0.4 * 1.06 ** np.arange(33), 2)
FLATTEST, ENOUGH_BLOCKS = 0.2, 40  # a share of the blocks, and a count
TEXTURE_EXPONENT = 1.25  # a photograph's power falls as this power of the frequency
LENS_CUT_OFF = 0.3  # or more gently at first, and then steeply from this frequency on


class Grain(NamedTuple):
    width: float
    variance: float  # of the blurred part
    white: float  # the variance of the white part


def grain_correlation(width: float) -> np.ndarray:
    """Along one axis, by lag, with lag zero in the middle."""
    reach = round(4 * width)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (width or 1)) ** 2)
    return np.convolve(kernel, kernel) / (kernel @ kernel)


def grain_sigma(observation: Observation, width: float, white: float, level: float) -> float:
    """The level of noise whose spectrum is known, from the brightness or the first channel."""
    plane = to_opponent(observation.y)[0] if observation.is_rgb else observation.y
    blocks = cut_blocks(plane, np.asarray(True), observation.data_axes, SIDE)
    if len(blocks.values) < FEWEST_BLOCKS:
        raise ValueError(
            f"{voice.the_data()} is too small to show its noise; give {voice.option('sigma')}"
        )
    sigma = math.sqrt(fit_grain(blocks, (width, white)).variance) / level
    return voice.rounded(sigma or least_sigma(observation))


def fit_grain(blocks: Blocks, known: tuple[float, float] | None = None) -> Grain:
    """If the width and the white share are `known`, the result's variance includes both parts."""
    sides = blocks.values.shape[1:]
    # Shading is left out, and the middle frequencies are given a say beside the low ones.
    emphasis = np.minimum(blocks.frequency, 0.1) * (blocks.frequency > 0.01)
    ranked, frequency = blocks.ranked(emphasis)[:, 1:], blocks.frequency[1:]
    flattest = max(FLATTEST * len(ranked), min(ENOUGH_BLOCKS, len(ranked) / 2))
    power = ranked[: math.ceil(flattest)].mean(axis=0)
    unit = float(power.mean()) or 1.0
    power = np.maximum(power / unit, 1e-9)
    falling = frequency.min() / frequency
    textures = falling**TEXTURE_EXPONENT, falling * np.exp(-frequency / LENS_CUT_OFF)
    # Rings count alike, or the many high frequencies would decide the shape at the few low ones.
    weights = np.maximum(frequency, 0.03) ** (-0.25 * (len(sides) - 1))
    fits = []
    for width in WIDTHS if known is None else known[:1]:
        parts = np.stack(
            [_block_spectrum(width, sides)[1:], np.ones(len(power)), *textures], axis=1
        )
        if known is not None:
            parts[:, 0], parts[:, 1] = known[1] + (1 - known[1]) * parts[:, 0], 0
        fits.append((*_fit_parts(parts, power, weights), float(width)))
    _, amounts, width = min(fits, key=lambda fit: fit[0])
    return Grain(width, unit * amounts[0], unit * amounts[1])


def _block_spectrum(width: float, sides: Shape) -> np.ndarray:
    """The variances of a block's cosine coefficients, in grain of unit variance."""
    spectrum, correlation = np.ones(()), grain_correlation(width)
    for side in sides:
        by_lag = np.append(correlation[len(correlation) // 2 :], np.zeros(side))
        covariance = by_lag[np.abs(np.subtract.outer(np.arange(side), np.arange(side)))]
        spectrum = np.multiply.outer(spectrum, scipy.fft.dctn(covariance, norm="ortho").diagonal())
    return spectrum.ravel()


def _fit_parts(
    parts: np.ndarray, power: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """Whittle's deviance, and the amounts of the parts that make it least."""
    from scipy.optimize import nnls

    expected = power
    for _ in range(4):
        amounts = nnls(parts * (weights / expected)[:, None], power * weights / expected)[0]
        expected = np.maximum(parts @ amounts, 1e-12)
    return float(weights**2 @ (power / expected + np.log(expected))), amounts

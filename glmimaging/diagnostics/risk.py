"""The error of a denoised image, estimated with no ground truth.

Under Gaussian noise, the derivative of a pixel's posterior mean by its datum is its posterior
variance over that of the noise. Stein's unbiased estimate of the squared error is then
``(y - mean)**2 - sigma**2 + 2 * variance``, whether or not the prior is right.
"""

import math
from typing import NamedTuple

import numpy as np

CHUNK = 2**16  # values at a time, so that the temporaries stay small
QUANTILES = (0.05, 0.5, 0.95)
# Stein's estimate is noisy where the error is far below sigma, and may even be negative. So it is
# weighed against what is known beforehand: the logarithm of the squared error ratio is taken to
# follow Student's t, whose tails let clear evidence win.
PRIOR_CENTRE, PRIOR_SCALE, PRIOR_DF = 0.0, 0.5, 3.0
LARGEST_DOUBT = 1.0  # a standard error beyond this share of the estimate says nothing of use


class Risk(NamedTuple):
    """Each is a low end, an estimate and a high end."""

    squared_error: tuple[float, ...]
    ratio: tuple[float, ...]


def estimate_risk(
    y: np.ndarray, mean: np.ndarray, variance: np.ndarray, sigma: np.ndarray, doubt: float = 0.0
) -> Risk | None:
    """`doubt` is the relative standard error of ``sigma**2``. None if the data cannot tell."""
    sums = np.zeros(5)
    flags: list = ["external_loop", "buffered"]
    for data, centre, spread, level in np.nditer(
        [y, mean, variance, sigma], flags, buffersize=CHUNK
    ):
        noise, square = level**2, (data - centre) ** 2
        sums += square.sum(), spread.sum(), noise.sum(), noise @ noise, noise @ square
    square, spread, noise, noise_squared, weighted = sums / y.size
    if not spread > 0:
        return None
    estimate = square - noise + 2 * spread
    # For a linear estimator, the variance of Stein's estimate about the actual error.
    by_chance = max(4 * weighted - 2 * noise_squared, 0.0) + 0 * noise_squared
    by_chance = max(by_chance, 2 * noise_squared * (1 - spread / noise) ** 2, 0.1 * noise_squared)
    error = math.hypot(math.sqrt(by_chance / y.size), doubt * (noise - 2 * spread))
    if error > LARGEST_DOUBT * max(estimate, spread):
        return None
    squares = _quantiles(estimate / spread, error / spread)
    return Risk(tuple((spread * squares).tolist()), tuple(np.sqrt(squares).tolist()))


def _quantiles(estimate: float, error: float) -> np.ndarray:
    """Of the squared error ratio, given an unbiased `estimate` of it with a standard `error`."""
    top = max(estimate, 0.0) + 6 * error
    ratios = np.linspace(max(estimate - 6 * error, 1e-3 * top), top, 400)
    distance = (np.log(ratios) - PRIOR_CENTRE) / PRIOR_SCALE
    log_prior = -(PRIOR_DF + 1) / 2 * np.log1p(distance**2 / PRIOR_DF) - np.log(ratios)
    log_density = log_prior - ((ratios - estimate) / error) ** 2 / 2
    weights = np.exp(log_density - log_density.max())
    return np.interp(QUANTILES, (np.cumsum(weights) - weights / 2) / weights.sum(), ratios)

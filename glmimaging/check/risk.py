"""The error of a denoised image, estimated with no ground truth.

Under Gaussian noise, the derivative of a pixel's posterior mean by its datum is its posterior
variance over that of the noise. Stein's unbiased estimate of the squared error is then
``(y - mean)**2 - sigma**2 + 2 * variance``, whether or not the prior is right.

Counts obey ``E[x f(n)] = E[n f(n - 1)]``, and one photon less lowers the posterior mean of a rate t
by about ``variance / t``. That gives the same estimate, but that ``sigma**2`` and `variance` are
each weighted by the count over the expected count.
"""

import math
from typing import NamedTuple

import numpy as np

CHUNK = 2**13  # values at a time, so that the temporaries stay small
QUANTILES = (0.05, 0.5, 0.95)
# Stein's estimate is noisy where the error is far below sigma, and may even be negative. So it is
# weighed against what is known beforehand: the logarithm of the squared error ratio is taken to
# follow Student's t about zero, whose tails let clear evidence win.
PRIOR_SCALE, PRIOR_DF = 0.5, 3.0
# Standard errors beyond these shares of the estimate leave little but what was known beforehand.
LARGEST_SCATTER, LARGEST_ERROR = 0.35, 1.0


class Risk(NamedTuple):
    """Each is a low end, an estimate and a high end."""

    squared_error: tuple[float, ...]
    ratio: tuple[float, ...]


def estimate_risk(
    data: np.ndarray,
    sigma: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    draws: int,
    doubt: float = 0.0,
    weights: np.ndarray | float = 1.0,
) -> Risk | None:
    """None if the data cannot tell.

    `doubt` is the relative standard error of ``sigma**2``, and `weights` are those of counts.
    """
    sums = np.zeros(6)
    flags: list = ["external_loop", "buffered"]
    chunks = np.nditer(
        [data, sigma, mean, variance, weights], flags, op_dtypes=[float] * 5, buffersize=CHUNK
    )
    for y, level, centre, spread, weight in chunks:
        noise, square = level**2, (y - centre) ** 2
        terms = weight * (2 * spread - noise), square, spread, noise, noise**2, noise * square
        sums += [term.sum() for term in terms]
    correction, square, spread, noise, noise_squared, weighted = sums / data.size
    if not spread > 0:
        return None
    estimate = square + correction
    # For a linear estimator H the estimate scatters about the actual error with the variance below,
    # given the mean square of H's eigenvalues. That lies between their mean and its square.
    of_eigenvalues = (spread / noise) ** 1.5
    scatter = max(4 * weighted + (4 * of_eigenvalues - 2) * noise_squared, noise_squared)
    scatter = math.sqrt(scatter / data.size)
    error = math.hypot(
        scatter,
        spread / draws,  # the variance of correlated draws is biased by about half as much
        doubt * (noise - 2 * spread),
    )
    if max(scatter / LARGEST_SCATTER, error / LARGEST_ERROR) > max(estimate, spread):
        return None
    squares = _quantiles(estimate / spread, error / spread)
    return Risk(tuple((spread * squares).tolist()), tuple(np.sqrt(squares).tolist()))


def _quantiles(estimate: float, error: float) -> np.ndarray:
    """Of the squared error ratio, given an unbiased `estimate` of it with a standard `error`."""
    top = max(estimate, 0.0) + 6 * error
    ratios = np.linspace(max(estimate - 6 * error, 1e-3 * top), top, 400)
    distance = np.log(ratios) / PRIOR_SCALE
    log_prior = -(PRIOR_DF + 1) / 2 * np.log1p(distance**2 / PRIOR_DF) - np.log(ratios)
    log_density = log_prior - ((ratios - estimate) / error) ** 2 / 2
    weights = np.exp(log_density - log_density.max())
    return np.interp(QUANTILES, (np.cumsum(weights) - weights / 2) / weights.sum(), ratios)

"""Answers from NumPy and SciPy alone. Nothing here may import glmimaging."""

import math

import numpy as np
import scipy.fft
from scipy import stats

from tests.support.monte_carlo import Estimate


def matrix_of(function, shape):
    """The matrix of a linear function of one image, acting on flattened images."""
    basis = np.eye(math.prod(shape)).reshape(-1, *shape)
    return np.stack([np.ravel(function(image)) for image in basis], axis=1)


def differences(x, axes, boundary="free"):
    """Forward differences along `axes`, stacked in front. A free border's are zero."""
    end = 0 if boundary == "circular" else -1
    return np.stack([np.diff(x, axis=axis, append=x.take([end], axis)) for axis in axes])


def difference_matrix(shape, boundary="free", axes=None):
    axes = range(len(shape)) if axes is None else axes
    return matrix_of(lambda x: differences(x, axes, boundary), shape)


def dct_matrix(shape):
    return matrix_of(lambda x: scipy.fft.dctn(x, norm="ortho"), shape)


def gaussian_posterior(forward, y, sigma, prior_precision):
    """The mean and precision matrix of x given ``y = forward @ x + sigma * noise``."""
    weighted = forward.T / np.ravel(sigma) ** 2
    precision = weighted @ forward + prior_precision
    return np.linalg.solve(precision, weighted @ np.ravel(y)), precision


def importance_sample(log_density, statistics, centre, spread, draws=200_000, seed=0):
    """Expectations under an unnormalised density of up to about ten variables.

    `log_density` and `statistics` map points (n, size) to (n,) and (n, k). The proposal is a
    Student-t, which starts at `centre` with width `spread` and is fitted in a few pilot rounds.
    """
    generator = np.random.default_rng(seed)
    centre, covariance = np.ravel(centre), spread**2 * np.eye(np.size(centre))
    for count in [draws // 10] * 3 + [draws]:
        proposal = stats.multivariate_t(centre, covariance, df=4, seed=generator)
        points = proposal.rvs(count)
        log_weights = log_density(points) - proposal.logpdf(points)
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        centre, covariance = weights @ points, np.cov(points.T, aweights=weights)
    assert 1 / np.sum(weights**2) > draws / 20, "the proposal fits too badly to trust its error"
    values = statistics(points)
    mean = weights @ values
    return Estimate(mean, np.sqrt(weights**2 @ (values - mean) ** 2))


def total_variation_chains(forward, y, sigma, rows, scale, chains, draws, burn_in=30, seed=0):
    """(chains, draws, pixels) under a Laplace prior on `rows`, by Gibbs with dense matrices."""
    generator, rows = np.random.default_rng(seed), rows[rows.any(axis=1)]
    x, kept = generator.random((chains, rows.shape[1])), []
    for _ in range(burn_in + draws):
        weights = generator.wald(1 / (scale * np.abs(x @ rows.T)), 1 / scale**2)
        precision = forward.T @ forward / sigma**2 + (rows.T * weights[:, None]) @ rows
        right = generator.normal(np.ravel(y), sigma, (chains, len(forward))) @ forward / sigma**2
        right += generator.normal(0, np.sqrt(weights)) @ rows
        kept.append(x := np.linalg.solve(precision, right[..., None])[..., 0])
    return np.stack(kept[burn_in:], axis=1)

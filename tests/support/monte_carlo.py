"""Comparisons whose tolerance is the Monte Carlo error.

A correct sampler fails each with probability at most `FALSE_ALARM`, whatever the seed.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-5


class Estimate(NamedTuple):
    value: np.ndarray
    error: np.ndarray | float = 0.0  # standard error
    freedom: float = np.inf  # degrees of freedom of that error


def over_chains(statistics):
    """The mean of (chains, draws, ...). Only the chains need be independent."""
    means = np.asarray(statistics, np.float64).mean(axis=1)
    chains = len(means)
    return Estimate(means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(chains), chains - 1)


def assert_agree(estimate, reference):
    """Every entry of an Estimate is within Monte Carlo error of an Estimate or an exact value."""
    if not isinstance(reference, Estimate):
        reference = Estimate(reference)
    scores = np.abs(estimate.value - reference.value) / np.hypot(estimate.error, reference.error)
    limit = stats.t.isf(FALSE_ALARM / 2 / scores.size, min(estimate.freedom, reference.freedom))
    assert scores.max() < limit, (
        f"entry {scores.argmax()} is {scores.max():.1f} standard errors off (limit {limit:.1f})"
    )


def assert_distribution(draws, cdf, below=np.inf):
    """Independent draws follow `cdf`, by the Dvoretzky-Kiefer-Wolfowitz bound.

    Of draws at `below` or over, only the number counts.
    """
    draws = np.sort(np.ravel(draws))
    assert np.isfinite(draws).all()
    seen = draws[draws < below]
    expected, steps = cdf(seen), np.arange(len(seen)) / len(draws)
    gaps = [expected - steps, steps + 1 / len(draws) - expected]
    if len(seen) < len(draws):
        gaps.append([abs(cdf(below) - len(seen) / len(draws))])
    distance, limit = np.concatenate(gaps).max(), np.sqrt(np.log(2 / FALSE_ALARM) / 2 / len(draws))
    assert distance < limit, f"the distribution functions differ by {distance:.4f} > {limit:.4f}"


def assert_counts(counts, probabilities):
    """Each count is within the tails of its binomial distribution."""
    law = stats.binom(np.sum(counts), probabilities)
    tail = np.minimum(law.cdf(counts), law.sf(np.asarray(counts) - 1))
    assert tail.min() > FALSE_ALARM / 2 / tail.size, f"count {tail.argmin()} is off: {counts}"


def assert_uncorrelated(first, second):
    """Two arrays of independent draws show no dependence in their ranks, or in their spreads."""
    ranks = [stats.rankdata(np.ravel(draws)) / np.size(draws) - 0.5 for draws in (first, second)]
    for a, b in (ranks, np.abs(ranks)):
        assert_agree(Estimate(np.corrcoef(a, b)[0, 1], len(a) ** -0.5), 0.0)


def assert_gaussian(draws, mean, precision):
    """Independent draws of shape (n, ...) have this mean and precision matrix."""
    white = (draws.reshape(len(draws), -1) - np.ravel(mean)) @ np.linalg.cholesky(precision)
    count, size = white.shape
    assert_distribution(white, stats.norm.cdf)
    _assert_chi_square(count * white.mean(axis=0) ** 2, 1, "a mean")
    _assert_chi_square(count * np.sum(white.mean(axis=0) ** 2), size, "the mean", two_sided=False)
    _assert_chi_square(np.sum(white**2), white.size, "the total variance")
    # Each of these is a standard normal, given the second of its two columns.
    products = white.T @ white / np.linalg.norm(white, axis=0)
    if size > 1:
        assert_agree(Estimate(products[np.triu_indices(size, 1)], 1.0), 0.0)
    variances = np.diag(np.linalg.inv(precision))
    deviations = draws.reshape(count, -1) - np.ravel(mean)
    _assert_chi_square(np.sum(deviations**2, axis=0) / variances, count, "a pixel's variance")


def _assert_chi_square(values, freedom, what, two_sided=True):
    tail = stats.chi2.sf(values, freedom)
    if two_sided and freedom > 1:
        tail = np.minimum(tail, 1 - tail)
    assert np.min(tail) > FALSE_ALARM / 2 / np.size(tail), f"{what} is off (p = {np.min(tail):.1e})"

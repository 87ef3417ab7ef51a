"""From a sampler's record to the figures that are compared."""

from typing import NamedTuple

import numpy as np

from benchmarks.record import Record, pooled

MOST_BIAS = 0.015  # of the std of a peer that counts


class Score(NamedTuple):
    mean_per_second: float  # effective draws
    std_per_second: float
    std_bias: float
    std_error: float
    mean_error: float


def ess_of_mean(means: np.ndarray, variances: np.ndarray) -> float:
    """The independent draws that all the repeats are worth, from the spread between them.

    It is the harmonic mean over pixels, so slow pixels count in full.
    """
    return float(len(means) * (1 + 1 / np.mean(means.var(axis=0, ddof=1) / variances.mean(axis=0))))


def ess_of_std(means: np.ndarray, variances: np.ndarray) -> float:
    """The same for the std map: n Gaussian draws give a variance whose relative one is 2 / n."""
    seconds = variances + (means - means.mean(axis=0)) ** 2
    return float(2 * len(means) / np.mean(seconds.var(axis=0, ddof=1) / seconds.mean(axis=0) ** 2))


def std_bias(means: np.ndarray, variances: np.ndarray, exact_std: np.ndarray) -> float:
    """Of the root mean square std, without the share that any short run of a sampler lacks."""
    unbiased = variances.mean(axis=0) + means.var(axis=0, ddof=1)
    return float(np.sqrt(unbiased.mean() / np.mean(exact_std**2)) - 1)


def error(estimate: np.ndarray, exact: np.ndarray, exact_std: np.ndarray) -> np.ndarray:
    """The root mean square over pixels, in units of each pixel's posterior std."""
    return np.sqrt(np.mean(((estimate - exact) / exact_std) ** 2, axis=(-2, -1)))


def score(record: Record, exact_mean: np.ndarray, exact_std: np.ndarray) -> Score:
    mean, std = pooled(record.means, record.variances)
    return Score(
        ess_of_mean(record.means, record.variances) / record.seconds,
        ess_of_std(record.means, record.variances) / record.seconds,
        std_bias(record.means, record.variances, exact_std),
        float(error(std, exact_std, exact_std)),
        float(error(mean, exact_mean, exact_std)),
    )

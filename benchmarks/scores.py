"""From a sampler's record to the figures that are compared."""

from typing import NamedTuple

import numpy as np

from benchmarks.record import Record, pooled
from glmimaging.diagnostics import ess


class Score(NamedTuple):
    ess_per_second: float
    ess_per_second_by_spread: float
    ess_per_second_of_squares: float
    std_bias: float
    std_error: float
    mean_error: float


def ess_by_autocorrelation(record: Record) -> float:
    """The median over pixels, summed over runs."""
    return float(sum(np.median(ess(run)) for run in record.traces))


def ess_of_squares(record: Record) -> float:
    """What counts for the std. Draws that alternate about the mean gain nothing here."""
    deviations = record.traces - record.traces.mean(axis=(0, 1, 2))
    return ess_by_autocorrelation(record._replace(traces=deviations**2))


def ess_by_spread(record: Record) -> float:
    """From the distance between the means of independent repeats, with no autocorrelation.

    It is the harmonic mean over pixels, so slow pixels put it somewhat under their median.
    """
    between_to_within = record.means.var(axis=0, ddof=1) / record.variances.mean(axis=0)
    return float(len(record.means) * (1 + 1 / between_to_within.mean()))


def error(estimate: np.ndarray, exact: np.ndarray, exact_std: np.ndarray) -> np.ndarray:
    """The root mean square over pixels, in units of each pixel's posterior std."""
    return np.sqrt(np.mean(((estimate - exact) / exact_std) ** 2, axis=(-2, -1)))


def score(record: Record, exact_mean: np.ndarray, exact_std: np.ndarray) -> Score:
    mean, std = pooled(record.means, record.variances)
    return Score(
        ess_by_autocorrelation(record) / record.seconds,
        ess_by_spread(record) / record.seconds,
        ess_of_squares(record) / record.seconds,
        float(std.mean() / exact_std.mean() - 1),
        float(error(std, exact_std, exact_std)),
        float(error(mean, exact_mean, exact_std)),
    )

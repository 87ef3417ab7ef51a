"""The error of a run's mean, wherever Stein's identity gives it honestly."""

import math

import numpy as np

from glmimaging.chains.driver import Outcome
from glmimaging.check.evidence import Evidence
from glmimaging.check.fit import counts_of
from glmimaging.check.risk import Risk, estimate_risk
from glmimaging.check.statement import Statement
from glmimaging.system.restriction import Counts

# An inferred sigma serves only where the smoothest parts show white noise and little else. Even
# then its square is seldom closer to the truth than this share.
STEEPEST_NOISE_FLOOR, LEAST_DOUBT = 1.2, 0.07
MOST_CLIPPED = 0.02
SURPLUS = 2.0  # if a bound on the noise excludes sigma, the truth lies further off still


def risk_of_mean(stated: Statement, outcome: Outcome, evidence: Evidence) -> Risk | None:
    """In units of `data_range`."""
    draws, is_whole = (
        outcome.settings.n_samples,
        evidence.scales[0].blocks == stated.observation.values.size,
    )
    doubt = _doubt_of_noise(stated, evidence)
    if doubt is None or not is_whole or draws == 1:
        return None
    if (counted := counts_of(outcome)) is not None:
        return _risk_under_counts(stated, outcome, counted, doubt) if evidence.is_direct else None
    if (noisy := stated.noisy_image(stated.likelihood.signal)) is None:
        return None
    scale, offset, *_ = stated.units
    noisy = np.subtract(noisy, offset, dtype=np.float64)
    noisy /= scale
    mean, variance = (stated.as_planes(each).reshape(noisy.shape) for each in outcome.summary[:2])
    sigma = stated.sigma if stated.sigma_bounds is None else np.asarray(evidence.sigma)
    return estimate_risk(noisy, sigma / scale, mean, variance, draws, doubt)


def _risk_under_counts(
    stated: Statement, outcome: Outcome, counted: Counts, doubt: float
) -> Risk | None:
    shape, rate = counted.numbers.shape, counted.rate
    mean, variance = (stated.as_planes(each).reshape(shape) for each in outcome.summary[:2])
    noisy = (counted.numbers - counted.background) / rate
    expected = np.maximum(counted.expected(mean), 1e-30)
    sigma, weights = np.sqrt(expected) / rate, counted.numbers / expected
    return estimate_risk(noisy, sigma, mean, variance, outcome.settings.n_samples, doubt, weights)


def _doubt_of_noise(stated: Statement, evidence: Evidence) -> float | None:
    """The relative standard error of the noise's variance, or None if there is no telling."""
    clipped = 0.0 if stated.clipping is None else stated.clipping.share
    if evidence.has_heavy_tails or not stated.likelihood.is_independent:
        return None
    if clipped > MOST_CLIPPED or stated.likelihood.is_saturated.any():
        return None
    doubt = 0.0
    if stated.sigma_bounds is not None or stated.noise_was_chosen:
        if evidence.data_noise is None or evidence.data_noise.slope > STEEPEST_NOISE_FLOOR:
            return None
        doubt = LEAST_DOUBT
    if stated.sigma_bounds is not None:
        least, most = stated.sigma_bounds
        doubt = max((most**2 - least**2) / evidence.sigma**2 / 4, doubt)
    if evidence.data_noise is not None:  # which may differ from sigma by less than fails the check
        _, least, most = evidence.data_noise.overall
        doubt = max(doubt, SURPLUS * (least**2 - 1), SURPLUS * (1 - most**2))
    return math.hypot(doubt, 2 * clipped)  # which is about the share of the noise that is lost

"""Residuals of photon counts that are standard normal at any brightness, if the model is right.

A count's *score* is the normal value with the same quantile. A whole number spans a range of
quantiles, and one of them is picked at random (Dunn and Smyth's randomised quantile residual). At a
hundredth of a photon that leaves little but the random pick, so blocks are scored by their sums.
"""

import math
from typing import NamedTuple

import numpy as np

from glmimaging.check import residuals
from glmimaging.observation.chance import STANDARD_ERRORS

CHUNK = 2**16  # values at a time, so that the temporaries stay small
# From this variance, count or variance of the read noise on, a correction for skew is enough.
LARGE_VARIANCE, LARGE_COUNT, LARGE_READ_VARIANCE = 12.0, 25.0, 4.0
SHARP_READ_VARIANCE = 0.15**2  # below it, a value is the nearest whole count
ENOUGH_PHOTONS = 16  # in the largest blocks
CLEAR_SHORTFALL = 5.0  # standard deviations, which chance gives to one block in three million
SHORT = 0.95  # of the background
TINY = 1e-300


class Total(NamedTuple):
    """Of the photons in all the data."""

    seen: float
    predicted: float  # by the draws
    noise: float  # the standard deviation of the number seen

    @property
    def least_error(self) -> float:
        """The share of the prediction that is wrong, beyond what chance could have made."""
        beyond = abs(self.predicted - self.seen) - STANDARD_ERRORS * self.noise - 1
        return max(beyond, 0.0) / max(self.predicted, self.seen, 1.0)


class Shortfall(NamedTuple):
    """A block that holds clearly fewer photons than its stated background alone would give."""

    centre: tuple[int, ...]
    share: float  # of the background, that was seen


def shortfall_of(
    counts: np.ndarray, background: np.ndarray, read_variance: float, live: np.ndarray, axes: int
) -> Shortfall | None:
    """The clearest one. Both arrays are zero where `live` is False."""
    highest, found = CLEAR_SHORTFALL, None
    arrays = [counts, background, read_variance * live]
    for side, _, (seen, stated, read) in residuals.block_sums(arrays, axes, counts.size):
        scores = (stated - seen) / np.sqrt(stated + read + 1) * (seen < SHORT * stated)
        if scores.max() > highest:
            highest, place = scores.max(), np.unravel_index(scores.argmax(), scores.shape)
            spans = zip(place[-axes:], counts.shape[-axes:], strict=True)
            centre = tuple(int(index) * side + min(side, size) // 2 for index, size in spans)
            found = Shortfall(centre, max(float(seen[place] / stated[place]), 0.0))
    return found


def total_of(counts: np.ndarray, expected: np.ndarray, read_variance: float) -> Total:
    """Both have an entry for each draw. `read_variance` is that of all rows together."""
    seen, predicted = (float(each.sum(dtype=np.float64)) / len(each) for each in (counts, expected))
    return Total(seen, predicted, math.sqrt(predicted + read_variance))


def count_scores(
    counts: np.ndarray, expected: np.ndarray, read_variance: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """Of ``counts = Poisson(expected) + Normal(0, read_variance)``. The arguments broadcast."""
    flags: list = ["external_loop", "buffered"]
    operands: list = [counts, expected, read_variance, uniform, None]
    types = [float] * 4 + [np.float32]
    with np.nditer(operands, flags, op_dtypes=types, buffersize=CHUNK) as chunks:
        for *given, scores in chunks:
            scores[...] = _scores(*given)
        return chunks.operands[-1]


def _scores(
    counts: np.ndarray, expected: np.ndarray, read_variance: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    from scipy.special import ndtri

    expected, scores = np.maximum(expected, 1e-30), np.empty(len(counts))
    is_sharp = (read_variance < SHARP_READ_VARIANCE) & (expected < LARGE_VARIANCE)
    is_few = (expected + read_variance < LARGE_VARIANCE) & (counts < LARGE_COUNT)
    is_blurred = is_few & (read_variance < LARGE_READ_VARIANCE) & ~is_sharp
    for where, share_above, further in (
        (is_sharp, _above_whole_count, uniform),
        (is_blurred, _above_blurred_count, read_variance),
    ):
        above = share_above(counts[where], expected[where], further[where])
        scores[where] = -ndtri(above.clip(TINY, 1 - 1e-16))
    where = ~(is_sharp | is_blurred)
    scores[where] = _unskewed(counts[where], expected[where], read_variance[where])
    return scores


def _above_whole_count(counts: np.ndarray, expected: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    from scipy.special import gammainc, gammaln

    counts = np.maximum(counts.round(), 0)
    mass = np.exp(counts * np.log(expected) - expected - gammaln(counts + 1))
    return gammainc(counts + 1, expected) + (1 - uniform) * mass


def _above_blurred_count(
    counts: np.ndarray, expected: np.ndarray, read_variance: np.ndarray
) -> np.ndarray:
    from scipy.special import ndtr

    most = max(expected.max(initial=0), counts.max(initial=0))
    mass, above, read_std = np.exp(-expected), np.zeros(len(counts)), np.sqrt(read_variance)
    for photons in range(math.ceil(most + 3 * math.sqrt(most) + 3)):
        above += mass * ndtr((photons - counts) / read_std)
        mass *= expected / (photons + 1)
    return above


def _unskewed(counts: np.ndarray, expected: np.ndarray, read_variance: np.ndarray) -> np.ndarray:
    """By the power that removes the skew, which is 2/3 without read noise and 1 without photons."""
    variance = expected + read_variance
    power, relative = 1 - expected / (3 * variance), (counts + read_variance) / variance
    transformed = np.copysign(np.abs(relative) ** power, relative)
    return (transformed - 1) / power * np.sqrt(variance) + expected / (6 * variance**1.5)


def beyond_saturation(
    least: np.ndarray, expected: np.ndarray, read_variance: float, uniform: np.ndarray
) -> np.ndarray:
    """Counts such as saturated pixels may have had, if each was at least `least`."""
    edge = count_scores(least, expected, np.asarray(read_variance), np.zeros(()))
    scores = residuals.normal_above(edge, uniform)
    variance = np.maximum(expected + read_variance, 1e-30)
    counts = expected + scores * np.sqrt(variance) + (scores**2 - 1) * expected / (6 * variance)
    return np.maximum(least, counts if read_variance else counts.round())


def scores_and_scales(
    counts: np.ndarray, expected: np.ndarray, read_variance: float, live: np.ndarray, axes: int
) -> tuple[np.ndarray, list[residuals.Scale]]:
    """Each draw's scores, and their scales as `residuals.scales_of` gives them.

    `counts` and `expected` have an entry for each draw, and are zero where `live` is False.
    """
    generator, scales = np.random.default_rng(0), []
    mean = max(float(expected[0].mean()), 1e-9)
    largest = max(residuals.LARGEST_BLOCK, ENOUGH_PHOTONS / mean)
    for side, _, sums in residuals.block_sums([counts, expected, 1.0 * live], axes, largest):
        uniform, is_live = generator.random(sums[2].shape, np.float32), sums[2] > 0
        scores = count_scores(sums[0], sums[1], read_variance * sums[2], uniform) * is_live
        scales.append(residuals.scale_of(side, scores, is_live, 1))
        if side == 1:
            singly = scores
    return singly, residuals.with_enough_blocks(scales)

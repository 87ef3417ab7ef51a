"""Gain, offset and read noise, from how the noise grows with brightness.

At the mean m the variance is ``gain * (m - offset) + read_std**2``, and the third central moment
is ``gain**2 * (m - offset)``. The first gives a line, and the second parts offset from read noise.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from glmimaging.noise.finding.blocks import Blocks
from glmimaging.noise.finding.estimator import FLAT, MIDDLE_BAND, white_level

MOST_BINS, FEWEST_IN_BIN = 16, 24
SYSTEMATIC = 0.03  # relative doubt of a variance, however many blocks show it
LEAST_SIGNIFICANCE = 5.0  # of a slope, in standard errors
WALL = 2.0  # a ratio of variances that neither chance nor mild texture makes
LEAST_GROWTH = 1.25  # of the variance, from the darkest blocks to the brightest


class Line(NamedTuple):
    """The variance is ``gain * mean + intercept``."""

    gain: float
    intercept: float
    gain_error: float
    darkest: float  # the least mean that the line was fitted to
    brightest: float
    texture: float  # in the typical bin

    def variance(self, mean: np.ndarray | float) -> np.ndarray:
        return np.asarray(self.gain * mean + self.intercept)

    @property
    def could_be_plain(self) -> bool:
        """Whether the variance is roughly the mean, or there is too little light to say."""
        return bool(self.darkest < 1 or 0.5 < self.variance(self.darkest) / self.darkest < 2)

    @property
    def grows(self) -> bool:
        """Whether the noise clearly depends on the brightness."""
        dark, bright = self.variance(self.darkest), self.variance(self.brightest)
        is_clear = self.gain > LEAST_SIGNIFICANCE * self.gain_error
        return bool(is_clear and bright > LEAST_GROWTH * dark)


def are_whole(blocks: Blocks) -> bool:
    return bool(blocks.values.min() >= 0 and np.all(blocks.values == np.rint(blocks.values)))


def are_plain_counts(blocks: Blocks) -> bool:
    """Whether the values are whole, and their variance is their mean."""
    if not (are_whole(blocks) and blocks.values.any()):
        return False
    lit = blocks.some(blocks.means > 0)
    means, ratios = lit.means, lit.band(MIDDLE_BAND[1]) / lit.means
    for half in np.array_split(ratios[np.argsort(means)], min(2, len(means))):
        typical = half[half < 3 * np.median(half)] if np.median(half) else half  # stars stand out
        error = 0.3 * math.sqrt(blocks.overlap / len(typical))
        if abs(typical.mean() - 1) > 2 * SYSTEMATIC + 3 * error:
            return False
    return True


def fit_line(
    blocks: Blocks, gain: float | None = None, point: tuple[float, float] | None = None
) -> Line:
    """Its slope may be known, and so may a `point` on it: a mean and its variance."""
    bins = int(np.clip(len(blocks.values) // FEWEST_IN_BIN, 1, MOST_BINS))
    order = np.argsort(blocks.means)
    # Bins of equal counts alone would lump a few bright objects together with their background.
    means = blocks.means[order]
    by_value = np.asarray(np.searchsorted(means, np.linspace(means[0], means[-1], 9)))
    edges = [0]
    for edge in sorted({*by_value[1:-1], *(np.arange(1, bins) * len(order) // bins)}):
        if min(edge - edges[-1], len(order) - edge) >= FEWEST_IN_BIN:
            edges.append(edge)
    levels = [white_level(blocks.some(index)) for index in np.split(order, edges[1:])]
    variances, errors, textures, means = np.array([level[:4] for level in levels]).T
    # Texture reaches into the high band too, so a rough bin counts for less.
    errors = np.sqrt(errors**2 + SYSTEMATIC**2 + (0.2 * np.clip(textures - 1, 0, 10)) ** 2)
    errors[_are_walls(variances, textures)] = 10
    smallest = 1e-3 * variances.max() or 1.0
    centre = float(means.mean()) if point is None else point[0]
    columns = np.stack([means - centre, np.ones(len(means))], axis=1)
    is_free = np.array([gain is None, point is None])
    found, covariance = np.array([gain or 0.0, point[1] if point else 0.0]), np.zeros((2, 2))
    target, expected, trust = variances - columns @ found, variances, np.ones(len(means))
    for _ in range(6):
        spread = errors * np.maximum(expected, np.maximum(variances / 2, smallest)) / trust
        inverse = np.linalg.pinv(columns[:, is_free] / spread[:, None])
        found[is_free] = inverse @ (target / spread)
        covariance[np.ix_(is_free, is_free)] = inverse @ inverse.T
        expected = columns @ found
        misfit = (variances - expected) * trust / spread
        trust = 1 / np.sqrt(np.maximum(1, np.abs(misfit) / 2))
    scatter = max(1.0, float(np.sum(misfit**2)) / max(1, len(means) - 2))
    error = math.sqrt(scatter * covariance[0, 0]) if len(means) > 2 else math.inf
    slope, intercept = float(found[0]), float(found[1] - found[0] * centre)
    return Line(slope, intercept, error, means.min(), means.max(), float(np.median(textures)))


def _are_walls(variances: np.ndarray, textures: np.ndarray) -> np.ndarray:
    """Bins that are far noisier than a flat and brighter one, which itself shows the noise to grow.

    The jagged wall of a bright object has a white spectrum, as noise has.
    """
    is_witness = (textures < FLAT) & (variances > WALL * variances[0])
    least_beyond = np.minimum.accumulate(np.where(is_witness, variances, np.inf)[::-1])[::-1]
    return np.asarray(variances > WALL * least_beyond)


def find_offset(blocks: Blocks, line: Line) -> float:
    """The simplest one that the skewness allows: zero, or else that which leaves no read noise."""
    lowest = -line.intercept / line.gain
    estimate, error = _offset_from_skewness(blocks, line)
    # The image may not lie below the offset, so it must leave the darkest blocks some room.
    highest = max(lowest, line.darkest - 0.1 * (line.darkest - lowest))
    slack = 2 * SYSTEMATIC * (line.darkest - lowest)
    if lowest - slack <= 0 <= highest and abs(estimate) < 3 * error + slack:
        return 0.0
    return lowest if estimate < lowest + 2 * error else min(estimate, highest)


def _offset_from_skewness(blocks: Blocks, line: Line) -> tuple[float, float]:
    """With its standard error."""
    variances = line.variance(np.maximum(blocks.means, line.darkest))
    # The limit is lax, since a tight one would pick the blocks whose noise is least skewed.
    is_flat = (variances > 0) & (blocks.band(*MIDDLE_BAND) < 2.5 * variances)
    if not is_flat.any():
        return -math.inf, math.inf
    flat, variances = blocks.some(is_flat), variances[is_flat]
    sides, axes = flat.values.shape[1:], tuple(range(1, flat.values.ndim))
    is_kept = flat.is_within(MIDDLE_BAND[0]).reshape(sides)

    def fine_part(values: np.ndarray) -> np.ndarray:
        return np.asarray(scipy.fft.idctn(scipy.fft.dctn(values, axes=axes) * is_kept, axes=axes))

    size = math.prod(sides)
    kept_share = np.sum(fine_part(np.eye(size).reshape(size, *sides)) ** 3) / size
    thirds = np.mean(fine_part(flat.values) ** 3, axis=axes) / kept_share
    offsets, weights = flat.means - thirds / line.gain**2, variances**-3.0
    estimate = float(np.average(offsets, weights=weights))
    spread = np.linalg.norm(weights * (offsets - estimate)) / weights.sum()
    return estimate, float(spread * math.sqrt(blocks.overlap))

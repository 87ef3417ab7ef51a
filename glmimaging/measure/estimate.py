"""Weighted sums of an image, and their errors.

A prior pulls faint objects towards their surroundings, and is sure that it is right. So the
posterior's mean is corrected by what the data sees of its error, and whatever the data cannot see
gets an allowance that is wider than the posterior's. For weights w, the mean m and the operator A,
the value is ``w·m + g u·(y − Am)``. sight.py finds u, and the gain g scales what the data sees up
for an object of the region's own shape. The allowances are for fine detail, for a whole object that
is hidden, for an edge that is sharper than the mean shows, and for missing pixels.

The constants were chosen on scenes like those of `recipes/measure_regions.py --tuning`.
"""

from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

from glmimaging.measure.evidence import Evidence
from glmimaging.measure.sight import DirectSight, Sight, SolvedSight

# Unseen detail is a field of this many posterior stds, made by a blur of this many pixels.
DETAIL, DETAIL_WIDTH = 1.35, 1.0
HIDDEN = 0.3  # of the image's span: the contrast of an object that the data might miss altogether
MOST_GAIN = 100.0
# A region's edge is what a blur of this many pixels takes from it. Its contrast, times the odds
# that the data misses it, is what a sharp edge would add. The value takes a share of that, and the
# interval has room for more on that side alone.
EDGE_WIDTH, ODDS_OFFSET, SHARP_SHARE, SHARP_ROOM = 1.0, 0.1, 0.2, 0.9
FILL_SHARE, FILL_STD = 0.4, 0.5  # likewise for missing pixels being as bright as their region


class Sums(NamedTuple):
    """What to measure. Each matrix has a row for each sum, over the scene's flattened planes."""

    weights: csr_array
    objects: csr_array  # the weights of the regions themselves, without any background
    groups: Callable[[], np.ndarray]  # the rows of one group lie far apart, and share a solve
    axes: tuple[int, ...]  # of the planes, along which the regions extend


class Estimates(NamedTuple):
    value: np.ndarray
    variance: np.ndarray
    determined: np.ndarray
    room: np.ndarray  # a further std, on the side that its sign gives
    skew: np.ndarray  # how fast the variance grows with the value, as for photons

    @property
    def std(self) -> np.ndarray:
        """The mean of those on the two sides."""
        return (np.sqrt(self.variance) + np.sqrt(self.variance + self.room**2)) / 2

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The values from which this one lies within their own error, which is a score interval."""
        z = NormalDist().inv_cdf((1 + level) / 2)
        lean = z * self.skew / 2
        below, above = (
            np.sqrt(self.variance + room**2 + lean**2)
            for room in (np.minimum(self.room, 0), np.maximum(self.room, 0))
        )
        return self.value + z * (lean - below), self.value + z * (lean + above)


def estimate(sums: Sums, evidence: Evidence, mean: np.ndarray, std: np.ndarray) -> Estimates:
    """`mean` and `std` are planes of the scene."""
    if evidence.likelihood.observation.is_direct:
        return _of_direct_data(sums, evidence, mean, std)
    sight = SolvedSight(evidence, typical_std=float(np.sqrt(np.mean(std**2))))
    return _with_allowance(sums, sight, mean, std)


def _of_direct_data(sums: Sums, evidence: Evidence, mean: np.ndarray, std: np.ndarray) -> Estimates:
    """Where all of a region is counted, this is the plain sum of the data and its noise."""
    data, counted = mean + evidence.residual, evidence.counted
    step = 1e-3 * float(np.ptp(data)) or 1.0
    of_data, of_mean, of_brighter = (
        np.where(counted, evidence.variance(clean), 0).ravel()
        for clean in (data, mean, mean + step)
    )
    squares = sums.weights.power(2)
    own = squares @ of_data
    # The data gives the variance of photons without bias, but none where it happens to be dark.
    extra = np.maximum(squares @ of_mean - own, 0)
    skew = _ratio(sums.objects.power(3) @ (of_brighter - of_mean) / step, _power(sums))
    if evidence.likelihood.is_independent and counted.ravel()[sums.weights.indices].all():
        return Estimates(sums.weights @ data.ravel(), own + extra, np.ones_like(own), 0 * own, skew)
    found = _with_allowance(sums, DirectSight(evidence), mean, std)
    filled = _filling(sums.objects, data, counted, ~counted & ~evidence.likelihood.is_saturated)
    variance = found.variance + extra + (FILL_STD * filled) ** 2
    return found._replace(value=found.value + FILL_SHARE * filled, variance=variance, skew=skew)


def _filling(
    objects: csr_array, data: np.ndarray, counted: np.ndarray, gaps: np.ndarray
) -> np.ndarray:
    """What each sum would gain if its gaps were as bright as the rest of its region."""
    images = np.stack([counted, counted * data, gaps, gaps * data], axis=-1).reshape(-1, 4)
    gains = []
    for side in (objects, -objects):
        seen, in_seen, unseen, in_unseen = (side.maximum(0) @ images).T
        gains.append(_ratio(unseen * in_seen - seen * in_unseen, seen))
    return gains[0] - gains[1]


def _with_allowance(sums: Sums, sight: Sight, mean: np.ndarray, std: np.ndarray) -> Estimates:
    corrected = mean + sight.correction
    unseen, edge, unseen_edge, ww, wr, error = _responses(sums, sight, std)
    seen = np.clip(1 - _ratio(unseen, _power(sums)), 0, 1)
    ww, error = np.maximum(ww, 0), np.maximum(error, 0)
    wr = np.clip(wr, -np.sqrt(ww * error), np.sqrt(ww * error))

    # The gain undoes the slack's shrinkage for an object of the region's own shape, unless the
    # data sees so little of it that this would add more noise than any object could hide.
    peak = abs(sums.objects).max(axis=1).toarray().ravel()
    hidden = (HIDDEN * np.ptp(corrected) * _ratio(_power(sums), peak)) ** 2
    gain = _ratio(seen * hidden + ww - wr, seen**2 * hidden + ww - 2 * wr + error)
    gain = np.where(seen * MOST_GAIN < 1, 1, gain.clip(1, MOST_GAIN))
    variance = gain**2 * error - 2 * gain * (gain - 1) * wr + (gain - 1) ** 2 * ww
    variance = np.maximum(variance, 0) + hidden * (1 - gain * seen) ** 2

    contrast = sums.objects @ _edges(corrected, sums.axes).ravel()
    lost = np.clip(_ratio(unseen_edge, edge), 0, 1)
    sharp = contrast * lost / (1 - lost + ODDS_OFFSET)
    value = sums.weights @ mean.ravel() + gain * (sums.weights @ sight.correction.ravel())
    return Estimates(value + SHARP_SHARE * sharp, variance, seen, SHARP_ROOM * sharp, 0 * seen)


def _responses(sums: Sums, sight: Sight, std: np.ndarray) -> np.ndarray:
    """For weights w with the unseen part r, and the covariance S of unseen detail.

    They are the region's sums of r, of the edges of w and of r, then w·Sw, w·Sr, and r·Sr plus the
    variance of the noise.
    """
    impulse = np.pad([1.0], 8)
    width = DETAIL_WIDTH * np.sqrt(2)
    unit = ndimage.gaussian_filter1d(impulse, width).max() ** len(sums.axes)
    amplitude = DETAIL * std / np.sqrt(unit)

    def spread(image: np.ndarray) -> np.ndarray:
        blurred = ndimage.gaussian_filter(amplitude * image, width, mode="constant", axes=sums.axes)
        return amplitude * blurred

    responses = np.zeros((6, sums.weights.shape[0]))
    for rows, factors, probe in _probes(sums, std.shape):
        unseen = sight.unseen(probe)
        is_all_seen = not unseen.any()
        of_unseen = unseen if is_all_seen else spread(unseen)
        weights, objects = sums.weights[rows], sums.objects[rows]
        responses[5, rows] = weights @ sight.error(probe, unseen, of_unseen).ravel()
        if not is_all_seen:
            own = unseen, _edges(probe, sums.axes), _edges(unseen, sums.axes)
            responses[:3, rows] = [objects @ image.ravel() for image in own]
            responses[3:5, rows] = [weights @ image.ravel() for image in (spread(probe), of_unseen)]
        responses[:, rows] /= factors
    return responses


def _probes(
    sums: Sums, shape: tuple[int, ...]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The rows of each group, and their sum with random signs, so that their leaks cancel."""
    groups = sums.groups()
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(groups))
    factors = signs / np.sqrt(sums.weights.power(2).sum(axis=1))
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        yield rows, factors[rows], (factors[rows] @ sums.weights[rows]).reshape(shape)


def _edges(image: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return image - ndimage.gaussian_filter(image, EDGE_WIDTH, truncate=2, axes=axes)


def _power(sums: Sums) -> np.ndarray:
    return sums.objects.power(2).sum(axis=1)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)

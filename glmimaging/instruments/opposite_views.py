"""What a whole turn shows by measuring lines twice, from opposite sides.

Sinograms here have the shape (detectors, angles), and no gaps.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from glmimaging.instruments import sinograms

LEAST_OVERLAP = 5  # detectors that see lines twice
WORST_MATCH = 0.3  # of views that are mirror images; unrelated ones have 1
LEAST_GAIN = 0.01  # in that measure, by which another fan must match better
COARSE = 48  # detectors to which the search for a fan bins the data
FANS = np.linspace(-1.2, 1.2, 13)  # the detector's width over the source's distance


class Match(NamedTuple):
    axis: float
    mismatch: float  # the power of the differences, over that of the views' changes
    of_odd_part: float  # the same, without what is symmetric about the axis in each view


def match(
    sinogram: np.ndarray, angles: np.ndarray, source_distance: float | None = None
) -> Match | None:
    """The axis, anywhere on the detector. None unless opposite views are mirror images."""
    if len(sinogram) < 16 or not sinograms.is_whole_turn(angles):
        return None
    found = _match_in_fan(sinogram, angles, len(sinogram) / (source_distance or np.inf))
    return found if found.mismatch < WORST_MATCH else None


def better_source_distance(
    sinogram: np.ndarray, angles: np.ndarray, source_distance: float | None
) -> float | None:
    """One with which opposite views match far better. Infinity is a parallel beam.

    It is negative if the angles run in the other sense.
    """
    if len(sinogram) < 16 or not sinograms.is_whole_turn(angles):
        return None
    binning, stride = math.ceil(len(sinogram) / COARSE), math.ceil(len(angles) / (3 * COARSE))
    width = len(sinogram) // binning * binning
    coarse = sinogram[:width, ::stride].reshape(width // binning, binning, -1).mean(axis=1)

    def mismatch(fan: float) -> float:
        return _match_in_fan(coarse, angles[::stride], fan).mismatch

    stated = mismatch(fan := width / (source_distance or np.inf))
    # Most scans are right, which two neighbours show.
    if stated < min(WORST_MATCH, mismatch(fan - 0.05), mismatch(fan + 0.05)):
        return None
    best = float(min(min(FANS, key=mismatch) + np.linspace(-0.1, 0.1, 11), key=mismatch))
    if not mismatch(best) < min(stated - LEAST_GAIN, stated / 3, WORST_MATCH / 3):
        return None
    return width / best if abs(best) > 0.05 else math.inf


def last_view_repeats(sinogram: np.ndarray, source_distance: float | None) -> bool:
    """Of views that are spread evenly over a whole turn. It puts opposites half a step nearer."""
    from scipy.ndimage import gaussian_filter

    size, count = sinogram.shape
    if min(size, count) < 16:
        return False
    # Interpolation would otherwise favour the reading that needs it, by smoothing the noise.
    smooth = gaussian_filter(sinogram, 1.0, mode="nearest")
    fan = size / (source_distance or np.inf)
    as_open, as_closed = (
        _match_in_fan(smooth, np.linspace(0, 360, count, endpoint=each), fan).mismatch
        for each in (False, True)
    )
    return as_closed < min(0.98 * as_open, WORST_MATCH)


def _match_in_fan(sinogram: np.ndarray, angles: np.ndarray, fan: float) -> Match:
    # This takes out the stripes, which have no mirror images.
    moving, size = sinogram - sinogram.mean(axis=1, keepdims=True), len(sinogram)
    found = _best_match(moving, angles, np.zeros(1))
    for _ in range(3 if fan else 0):
        tilts = np.arctan((np.arange(size) - found.axis) * fan / size)
        found = _best_match(moving, angles, np.rad2deg(tilts))
    return found


def _best_match(moving: np.ndarray, angles: np.ndarray, tilts: np.ndarray) -> Match:
    size, length = len(moving), scipy.fft.next_fast_len(2 * len(moving), real=True)
    views, opposite = (_at(moving, angles, angles + tilts[:, None] + turn) for turn in (0, 180))
    spectra = scipy.fft.rfft(views, length, axis=0) * scipy.fft.rfft(opposite, length, axis=0)
    # Entry n is for the axis at n / 2.
    products = scipy.fft.irfft(spectra.sum(axis=1), length)[: 2 * size - 1]
    powers = np.convolve((views**2 + opposite**2).sum(axis=1), np.ones(size))
    mismatches = 1 - 2 * products / (powers + 1e-9 * powers.max() + 1e-300)
    best = LEAST_OVERLAP + int(np.argmin(mismatches[LEAST_OVERLAP:-LEAST_OVERLAP]))
    rows = np.arange(max(best - size + 2, 0), min(best, size))
    low, middle, high = (np.sum((views[rows] - opposite[best + k - rows]) ** 2) for k in (-1, 0, 1))
    shift = (low - high) / (2 * bend) if (bend := low + high - 2 * middle) > 0 else 0.0
    axis = round((best + float(np.clip(shift, -1, 1))) / 2, 2)
    seen = slice(max(best - size + 1, 0), best + 1)
    odd, other = (each[seen] - each[seen][::-1] for each in (views, opposite))
    of_odd_part = np.sum((odd + other) ** 2) / (np.sum(odd**2 + other**2) + 1e-300)
    return Match(axis, float(mismatches[best]), float(of_odd_part))


def _at(sinogram: np.ndarray, angles: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Each detector at its own row of `wanted` angles."""
    order = np.argsort(angles % 360)
    ordered = angles[order] % 360
    around = np.concatenate([ordered[-1:] - 360, ordered, ordered[:1] + 360])
    index, fraction = np.divmod(np.interp(wanted % 360, around, np.arange(len(around)) - 1.0), 1)
    low, high = (
        np.take_along_axis(sinogram, order.take(index.astype(int) + step, mode="wrap"), axis=1)
        for step in (0, 1)
    )
    return low + fraction * (high - low)

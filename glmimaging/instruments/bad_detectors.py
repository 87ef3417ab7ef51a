"""Single detectors that are stuck, erratic, or far off in their gain.

Sinograms here have the shape (detectors, angles), and no gaps. Whatever has a mirror image across
the axis may be the object itself, such as a wire or a tube's wall, and is left alone.
"""

import numpy as np

from glmimaging.instruments.sinograms import EMPTY_ENDS
from glmimaging.instruments.summaries import MAD_TO_STD

FEWEST = 16  # detectors, and half as many views, among which one can stand out
STUCK, ERRATIC, FAR_OFF = 0.1, 5.0, 5.0  # times what the neighbours show
FAINTEST = 1e-3  # of the deepest shadow; data with no noise differs by less in its rounding
SECTORS = 4  # of the views, in each of which a wrong gain must show


def stuck_and_erratic(sinogram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """True for detectors that hardly change, and for those that change unlike their neighbours."""
    from scipy.ndimage import median_filter

    if len(sinogram) < FEWEST or sinogram.shape[1] < FEWEST // 2:
        return np.zeros(len(sinogram), bool), np.zeros(len(sinogram), bool)
    faintest = FAINTEST * np.quantile(np.abs(sinogram), 0.95)
    changes = np.abs(np.diff(sinogram, axis=1)).mean(axis=1)
    calm = np.minimum(*_on_either_side(changes))
    is_stuck = (changes < STUCK * calm) & (calm > faintest) & ~_is_margin(sinogram)

    moving = sinogram - sinogram.mean(axis=1, keepdims=True)
    # An edge is no peak in the data itself, and a wrong gain is none in its changes.
    peaks = [each - median_filter(each, (5, 1), mode="mirror") for each in (sinogram, moving)]
    apart = np.std(peaks, axis=2).min(axis=0)
    usual = np.maximum(np.maximum(*_on_either_side(apart)), max(np.median(apart), faintest))
    is_erratic = (apart > ERRATIC * usual) & ~is_stuck
    # At the ends, a shadow that slopes out of view is a peak too. But it changes smoothly.
    ends, bends = [0, 1, -2, -1], np.median(np.abs(np.diff(sinogram, 2, axis=1)), axis=1)
    is_erratic[ends] &= (bends > ERRATIC * np.maximum(*_on_either_side(bends)))[ends]
    return is_stuck, is_erratic


def lone_offsets(sinogram: np.ndarray, axis: float) -> np.ndarray:
    """What up to three neighbouring detectors add to all their views, if it stands out; else 0."""
    from scipy.ndimage import median_filter

    if len(sinogram) < FEWEST or sinogram.shape[1] < FEWEST // 2:
        return np.zeros(len(sinogram))
    profiles = np.stack([part.mean(axis=1) for part in np.array_split(sinogram, SECTORS, 1)], 1)
    slopes = median_filter(np.diff(profiles, axis=0, prepend=profiles[:1]), (7, 1), mode="mirror")
    level = profiles - np.cumsum(slopes, axis=0)
    bumps = level - median_filter(level, (7, 1), mode="mirror")
    offsets = np.median(bumps, axis=1)
    least = (np.sign(offsets)[:, None] * bumps).min(axis=1)
    steps = np.abs(np.diff(level.mean(axis=1), prepend=level[0].mean()))
    usual = MAD_TO_STD * np.maximum(np.median(steps), np.minimum(*_on_either_side(steps)))
    floor = np.maximum(FAR_OFF * usual, FAINTEST * np.quantile(np.abs(sinogram), 0.95))
    # Without a mirror image to ask, a bump among steep slopes may be the cusp of a tube's shadow.
    rival = mirrored(np.abs(offsets), axis, np.abs(slopes).max(axis=1))
    return np.where((least > floor) & (least > 3 * rival) & ~_is_margin(sinogram), offsets, 0)


def mirrored(values: np.ndarray, axis: float, beyond: np.ndarray | float = 0.0) -> np.ndarray:
    """The largest of `values` within a detector of each one's mirror image, or else `beyond`."""
    from scipy.ndimage import maximum_filter1d

    places = round(2 * axis) - np.arange(len(values))
    is_inside = (places >= 0) & (places < len(values))
    return np.where(is_inside, maximum_filter1d(values, 3).take(places, mode="clip"), beyond)


def _is_margin(sinogram: np.ndarray) -> np.ndarray:
    """True for air at the ends, which if it is narrow stands out from the shadow beside it."""
    profile = sinogram.mean(axis=1)
    is_low = profile - profile.min() < EMPTY_ENDS * np.ptp(np.quantile(profile, [0, 0.9]))
    return np.logical_and.accumulate(is_low) | np.logical_and.accumulate(is_low[::-1])[::-1]


def _on_either_side(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The medians of the values before each one, and of those after it."""
    width = max(7, len(values) // 24)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, width, "reflect"), width)
    medians = np.median(windows, axis=1)
    return medians[: len(values)], medians[width + 1 :]

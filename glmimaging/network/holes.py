"""How little is known deep inside a hole, at the rim of a masked ground, or in a blank frame."""

from collections.abc import Sequence

import numpy as np

_SEEN = 3  # pixels from the nearest datum, as far as the network's own variance is trusted
_STEP = 4  # times the noise; a picture that fades into its ground was not masked
_SAMPLE = 512  # rows and columns that are enough to show how the scene varies


def least_std(mean: np.ndarray, unobserved: np.ndarray, trusted: int = _SEEN) -> np.ndarray:
    """How much the scene changes, where it was seen, over each pixel's distance from the data."""
    from scipy.ndimage import distance_transform_edt

    distance = distance_transform_edt(unobserved)
    lags, changes = [trusted], [0.0]
    seen = np.where(unobserved, np.nan, mean)
    while lags[-1] < distance.max():
        lags.append(lag := 2 * lags[-1])
        lines = (a[..., :: 1 + a.shape[-1] // _SAMPLE] for a in (seen, seen.swapaxes(1, 2)))
        steps = np.concatenate([(a[:, lag:] - a[:, :-lag]).ravel() for a in lines])
        steps = steps[~np.isnan(steps)]
        # Beyond what was seen, two pixels are as unlike as any two.
        change = np.sqrt(np.mean(steps**2)) if len(steps) else np.sqrt(2) * np.nanstd(seen)
        changes.append(max(float(change), changes[-1]))
    return np.asarray(np.interp(distance, lags, changes))


def at_masked_rim(values: np.ndarray, mean: np.ndarray, level: np.ndarray) -> np.ndarray | None:
    """Pixels beside a flat ground. Each may hold any share of the edge, so it keeps its noise."""
    corner = values[:, :1, :1]
    if (values[:, :2, :2] != corner).any():
        return None
    from scipy.ndimage import binary_dilation

    ground = (values == corner).all(0)
    return np.asarray((binary_dilation(ground) & ~ground) & (abs(mean - corner) > _STEP * level))


def between_frames(
    first: Sequence[np.ndarray], second: Sequence[np.ndarray], share: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and std of a frame that lies that `share` of the way between two, or beyond them.

    Where those differ, it may be unlike both.
    """
    from scipy.ndimage import gaussian_filter

    (before, of_before), (after, of_after), within = first, second, min(max(share, 0), 1)
    change = gaussian_filter((after - before) ** 2, _SEEN, axes=(1, 2))
    variance = np.maximum(of_before, of_after) ** 2 + (0.75 + abs(share - within)) * change
    return before + within * (after - before), np.sqrt(variance)

"""From a detector's counts to line integrals of attenuation."""

from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging.instruments.sinograms import white_noise
from glmimaging.instruments.summaries import level_and_noise

FEWEST_FLATS = 3  # whose scatter tells the detector's gain
DEAD = 0.01  # of the typical flat field


def line_integrals(counts: Any, flats: Any, darks: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """``-log((counts - dark) / (flat - dark))``, and the standard deviation of its noise.

    The noise is that of photons, in the counts and in the flat field. A detector's counts need not
    be photons: its gain comes from the scatter of the flats, or else from that of the data.

    Parameters
    ----------
    counts : array
        Of shape ``(angles, detectors)`` or ``(angles, slices, detectors)``.
    flats, darks : array
        Frames with no object, and with no beam. Each is a stack of frames, one frame or a number.

    Returns
    -------
    sinogram, sigma : array
        Of the shape of `counts`. The sinogram is NaN at dead pixels and where no photon came.
    """
    from scipy.ndimage import uniform_filter1d

    counts = validation.numeric_array("counts", counts).astype(np.float64)
    if counts.ndim not in (2, 3):
        raise ValueError(
            "counts must have the shape (angles, detectors) or (angles, slices, detectors), got "
            f"{counts.shape}"
        )
    dark = 0.0 if darks is None else _frames("darks", darks, counts.shape).mean(axis=0)
    frames = _frames("flats", flats, counts.shape) - dark
    flat, signal = frames.mean(axis=0), counts - dark
    if not np.median(flat) > 0:
        raise ValueError("flats must be brighter than darks; the two may have been swapped")
    is_live = flat > DEAD * np.median(flat)
    is_seen = is_live & (signal > 0) & np.isfinite(signal)
    if not is_seen.any():
        raise ValueError("counts are nowhere above the darks")
    flat = np.where(is_live, flat, np.median(flat))
    transmitted = np.where(is_seen, signal / flat, 0)
    sinogram = -np.log(np.where(is_seen, transmitted, np.nan))

    # A count's own value would give more weight to those that happen to be high.
    sums, shares = (uniform_filter1d(each, 3) for each in (transmitted, 1.0 * is_seen))
    expected = flat * np.where(is_seen, sums, 1) / np.where(is_seen, shares, 1)
    is_measured = np.ptp(flat) > 0  # a level that is the same everywhere has no noise
    of_counts = 1 / np.maximum(expected, 1e-9 * flat)
    spread = np.sqrt(of_counts + is_measured / (len(frames) * flat))
    root_gain = _root_gain(frames[:, is_live]) if len(frames) >= FEWEST_FLATS else 0.0
    return sinogram, spread * (root_gain or _root_gain_of_data(sinogram, np.sqrt(of_counts)))


def _frames(name: str, frames: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = validation.numeric_array(name, frames).astype(np.float64)
    array = array if array.ndim >= len(shape) else array[None]
    validation.require_broadcastable(f"each frame of {name}", array[0], shape[1:])
    stack = np.stack([np.broadcast_to(frame, shape[1:]) for frame in array])
    return np.where(np.isfinite(stack), stack, 0)


def _root_gain(frames: np.ndarray) -> float:
    """Successive flats differ by their photon noise, once the beam's drift is taken out."""
    steady = frames * frames.mean() / frames.mean(axis=1, keepdims=True)
    return level_and_noise(np.diff(steady, axis=0) / np.sqrt(2 * steady.mean(axis=0)))[1]


def _root_gain_of_data(sinogram: np.ndarray, spread: np.ndarray) -> float:
    """From the differences between views, to which the detectors' gains do not add."""
    if len(sinogram) < 2:
        return white_noise(sinogram.T, spread.T)
    return white_noise(np.diff(sinogram, axis=0).T, np.hypot(spread[1:], spread[:-1]).T)

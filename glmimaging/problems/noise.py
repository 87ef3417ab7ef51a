"""Noise models, and estimates of the noise level that use no prior."""

import math
from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
import scipy.fft

from glmimaging import factors, validation
from glmimaging.problems.layout import Layout

# With a lighter tail, a prior that allows sharp edges takes an outlier for a bright speck.
STUDENT_T_DF = 1.0

# Each makes a factor from its scale, and from the data as `loc`.
NOISE_FACTORS: dict[str, Callable[..., factors.Factor]] = {
    "gaussian": factors.Normal,
    "laplace": factors.Laplace,
    "student-t": partial(factors.StudentT, STUDENT_T_DF),
}

BLOCK_SIDES = {1: 32, 2: 8}  # by the number of axes; 4 for more
MIN_BLOCKS = 16
SMOOTH_SHARE = 0.2


def checked_sigma(
    sigma: Any, observed: np.ndarray | None, channel_axis: int | None
) -> str | float | np.ndarray:
    """A map may hold anything where nothing was observed, as the data may."""
    if isinstance(sigma, str):
        if sigma != "auto":
            raise ValueError(f"sigma must be a number, an array or 'auto', got {sigma!r}")
        return sigma
    levels = validation.numeric_array("sigma", sigma)
    if observed is not None and levels.ndim:
        layout = Layout(channel_axis if levels.ndim > observed.ndim else None)
        if layout.one_channel(levels.shape) == observed.shape:
            planes = layout.to_planes(levels)
            levels = layout.from_planes(
                np.where(observed, planes, np.median(planes[..., observed]))
            )
    levels = validation.positive_array("sigma", levels)
    return levels if levels.ndim else float(levels)


def robust_std(values: np.ndarray) -> float:
    """The standard deviation of a zero-mean Gaussian from which most `values` come."""
    return float(np.median(np.abs(values))) / NormalDist().inv_cdf(0.75)


def noise_in_smooth_data(y: np.ndarray, observed: np.ndarray, axes: int) -> float:
    """From the high frequencies of the blocks whose low frequencies are weakest.

    White noise is independent between the two, so the choice of blocks does not bias the estimate.
    Blocks span the last `axes` axes. Where too few are whole, second differences serve.
    """
    sides = [min(size, BLOCK_SIDES.get(axes, 4)) for size in y.shape[-axes:]]
    is_whole = _blocks(observed, sides).reshape(-1, math.prod(sides)).all(axis=1)
    if is_whole.sum() < MIN_BLOCKS:
        values = y[observed]
        return robust_std(np.diff(values, 2) / math.sqrt(6) if values.size > 2 else values)
    spectra = scipy.fft.dctn(_blocks(y, sides)[is_whole], axes=range(1, axes + 1), norm="ortho")
    frequency = sum(np.meshgrid(*(np.arange(side) / side for side in sides), indexing="ij"))
    is_high = frequency >= np.median(frequency)
    texture = np.sum(spectra[:, ~is_high & (frequency > 0)] ** 2, axis=1)
    # Blocks that are exactly flat are saturated or blank, and show no noise.
    varied = np.flatnonzero(texture > 1e-12 * texture.mean())
    if varied.size == 0:
        return 0.0
    count = max(MIN_BLOCKS, round(SMOOTH_SHARE * varied.size))
    return robust_std(spectra[varied[np.argsort(texture[varied])[:count]]][:, is_high])


def noise_in_spectrum(y: np.ndarray, observed: np.ndarray, centre: float, axes: int) -> float:
    """From the outermost observed coefficients. Zero frequency is at `centre` of each axis."""
    offsets = (np.arange(size) / size - centre for size in y.shape[-axes:])
    radii = np.broadcast_to(sum(offset**2 for offset in np.ix_(*offsets)), y.shape)[observed]
    return robust_std(y[observed][radii >= np.quantile(radii, 1 - SMOOTH_SHARE)])


def without_outliers(planes: np.ndarray, axes: int) -> np.ndarray:
    """A median filter along the last `axes` axes. A chain that starts on an outlier can stick."""
    from scipy.ndimage import median_filter

    return median_filter(planes, 5 if axes == 1 else 3, mode="mirror", axes=range(-axes, 0))


def _blocks(array: np.ndarray, sides: list[int]) -> np.ndarray:
    """Blocks that overlap by half, along a first axis."""
    axes = tuple(range(-len(sides), 0))
    windows = np.lib.stride_tricks.sliding_window_view(array, sides, axes)
    steps = [slice(None, None, max(1, side // 2)) for side in sides]
    chosen = [slice(None)] * (array.ndim - len(sides)) + steps
    return windows[tuple(chosen)].reshape(-1, *sides)

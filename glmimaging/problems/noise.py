"""The level of the noise, and a start that outliers do not spoil."""

from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging.problems.layout import PlaneLayout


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
        layout = PlaneLayout(channel_axis if levels.ndim > observed.ndim else None)
        if layout.one_channel(levels.shape) == observed.shape:
            planes = layout.to_planes(levels)
            levels = layout.from_planes(
                np.where(observed, planes, np.median(planes[..., observed]))
            )
    levels = validation.positive_array("sigma", levels)
    return levels if levels.ndim else float(levels)


def without_outliers(planes: np.ndarray, axes: int) -> np.ndarray:
    """A median filter along the last `axes` axes. A chain that starts on an outlier can stick."""
    from scipy.ndimage import median_filter

    return median_filter(planes, 5 if axes == 1 else 3, mode="mirror", axes=range(-axes, 0))

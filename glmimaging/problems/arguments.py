"""Checks of the arguments that every problem takes."""

import math
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging.observation.layout import PlaneLayout

Bounds = tuple[float | None, float | None]


def checked_sigma(
    sigma: Any, observed: np.ndarray | None, channel_axis: int | None
) -> str | float | np.ndarray | None:
    """A map may hold anything where nothing was observed, as the data may."""
    if sigma is None:
        return None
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


def checked_bounds(bounds: Any) -> Bounds | None:
    """None if there are none."""
    if bounds is None:
        return None
    try:
        low, high = (None if each is None else float(each) for each in bounds)
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(bounds, str) or any(each != each for each in (low, high)):
        raise ValueError(
            f"bounds must be a pair of numbers or None, such as (0, None), got {bounds!r:.80}"
        )
    if not (-math.inf if low is None else low) < (math.inf if high is None else high):
        raise ValueError(f"the first of bounds must be less than the second, got {bounds!r:.80}")
    low, high = (None if each is None or math.isinf(each) else each for each in (low, high))
    return None if low is None and high is None else (low, high)


def checked_saturation(saturation: Any) -> float | None:
    if saturation is None:
        return None
    if isinstance(saturation, str) or validation.finite_array("saturation", saturation).ndim:
        raise ValueError(f"saturation must be one number, got {saturation!r:.80}")
    return float(saturation)

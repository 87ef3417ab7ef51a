"""The central credible interval of each pixel."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from glmimaging.diagnostics.intervals import warn_of_too_few_draws
from glmimaging.plan import Plan
from glmimaging.results.draws import Draws
from glmimaging.results.quantiles import interval_blocks


def of_gaussian(mean: Any, std: Any, level: float, plan: Plan) -> tuple[Any, Any]:
    """Cut off at any bounds. Dask's arrays stay unread."""
    is_complex = mean.dtype.kind == "c"
    spread = std / math.sqrt(2) if is_complex else std
    half_width = -NormalDist().inv_cdf((1 - level) / 2) * spread
    centre = np.abs(mean) if is_complex else mean
    limits = (0.0, math.inf) if is_complex else limits_of(plan)
    return np.clip(centre - half_width, *limits), np.clip(centre + half_width, *limits)


def of_draws(draws: Draws, level: float, like: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the shape and the type of `like`."""
    warn_of_too_few_draws(int(draws.counts.sum()), level)
    bounds = np.empty((2, like.size), like.dtype)
    for block, found in interval_blocks(draws, [level]):
        bounds[:, block] = found[0]
    low, high = bounds.reshape(2, *like.shape)
    return low, high


def limits_of(plan: Plan) -> tuple[float, float]:
    """Between which every draw lies."""
    low, high = plan.value("bounds") or (None, None)
    lows = [each for each in (low, getattr(plan.value("noise"), "floor", None)) if each is not None]
    return max(lows, default=-math.inf), math.inf if high is None else high

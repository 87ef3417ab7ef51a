"""Figures that sum up the maps of a result, or of one tile of it."""

import math

import numpy as np

from glmimaging.chains.convergence import PIXEL_RHAT_LIMIT

MOST_ROUNDING = 0.05  # of a pixel's std


def figures_of_chains(rhat: np.ndarray, ess: np.ndarray) -> dict[str, float]:
    was_checked = not np.isnan(rhat).all()
    return {
        "rhat_median": float(np.median(rhat)),
        "rhat_max": float(rhat.max()),
        "share_high_rhat": float(np.mean(rhat > PIXEL_RHAT_LIMIT)) if was_checked else math.nan,
        "ess_median": float(np.median(ess)),
        "ess_5th_percentile": float(np.percentile(ess, 5)),
    }


def needs_double(mean: np.ndarray, std: np.ndarray) -> bool:
    """Whether the rounding of single precision would matter beside the error bars."""
    if mean.dtype == std.dtype == np.float32:
        return False
    with np.errstate(over="ignore", under="ignore"):
        rounding = np.maximum(*(np.abs(each.astype(np.float32) - each) for each in (mean, std)))
    return bool(np.any((rounding > MOST_ROUNDING * std) & (std > 0)))

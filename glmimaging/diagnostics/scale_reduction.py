"""Split R-hat."""

from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, device_of, to_device

MIN_DRAWS = 4


def rhat(draws: Any) -> Array:
    """Split R-hat of each variable: near 1 when all halves of all chains agree.

    Parameters
    ----------
    draws : array of shape (chains, draws, ...)

    References
    ----------
    Gelman et al., Bayesian Data Analysis, third edition, section 11.4.
    """
    halves = split_chains(checked_chains(draws))
    length = halves.shape[1]
    within = halves.var(axis=1, ddof=1, dtype=np.float64).mean(axis=0)
    between = length * halves.mean(axis=1, dtype=np.float64).var(axis=0, ddof=1)
    return to_device(rhat_from_variances(within, between, length), device_of(draws))


def rhat_from_variances(within: np.ndarray, between: np.ndarray, length: float) -> np.ndarray:
    """From the mean squares within and between chains. A constant variable gets 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where((within == 0) & (between == 0), 1.0, between / within)
    return np.asarray(np.sqrt((length - 1 + ratio) / length))


def refuse_result(draws: Any) -> None:
    """As an array, a result would pass its draws off as chains and its rows as draws."""
    if hasattr(draws, "diagnostics"):
        raise ValueError(
            "draws must be an array of shape (chains, draws, ...), not a result: read its "
            ".diagnostics, or reshape its .samples, which come chain after chain"
        )


def checked_chains(draws: Any) -> np.ndarray:
    refuse_result(draws)
    chains = validation.numeric_array("draws", draws)
    if chains.ndim < 2 or chains.shape[1] < MIN_DRAWS:
        raise ValueError(
            f"draws must have shape (chains, draws, ...) with at least {MIN_DRAWS} draws, "
            f"got {chains.shape}"
        )
    return chains


def split_chains(chains: np.ndarray) -> np.ndarray:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])

"""Autocorrelation, and the sampling efficiency that follows from it."""

from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, device_of, to_device
from glmimaging.diagnostics.effective_size import autocovariance
from glmimaging.diagnostics.scale_reduction import refuse_result


def autocorrelation(draws: Any, max_lag: int | None = None) -> Array:
    """The correlation between each chain's draws at each lag, starting from lag zero.

    A chain that never moves has a correlation of one at every lag.

    Parameters
    ----------
    draws : array of shape (chains, draws, ...), or of shape (draws,) for one chain
    max_lag : int, optional
        The last lag to return. All by default.

    Returns
    -------
    array of shape (chains, lags, ...), or of shape (lags,)
    """
    refuse_result(draws)
    values = validation.finite_array("draws", draws)
    lags = None if max_lag is None else validation.integer("max_lag", max_lag, minimum=0) + 1
    correlation = _autocorrelation(np.atleast_2d(values))[:, :lags]
    return to_device(correlation[0] if values.ndim == 1 else correlation, device_of(draws))


def efficiency(draws: Any, *, cutoff: float = 0.05) -> Array:
    """Each chain's efficiency γ: the worth of one of its draws, in independent draws.

    It is ``1 / (1 + 2 * sum(autocorrelations))``, summed from lag one until they first fall below
    `cutoff`. For a linear statistic of a symmetric scale mixture, a Gibbs chain has γ = 1 however
    slowly it mixes, so look at the statistic's square too.

    Parameters
    ----------
    draws : array of shape (chains, draws, ...), or of shape (draws,) for one chain
    cutoff : float

    Returns
    -------
    array of shape (chains, ...), or one number

    References
    ----------
    Kuric, Zach, Habring, Unser and Pock, The Gaussian Latent Machine, arXiv:2505.12836.

    Examples
    --------
    >>> import numpy as np
    >>> from glmimaging.diagnostics import efficiency
    >>> each_twice = np.random.default_rng(0).standard_normal(50_000).repeat(2)
    >>> print(efficiency(each_twice).round(1))
    0.5
    """
    refuse_result(draws)
    values = validation.finite_array("draws", draws)
    cutoff = validation.probability("cutoff", cutoff)
    correlation = _autocorrelation(np.atleast_2d(values))[:, 1:]
    counted = np.logical_and.accumulate(correlation >= cutoff, axis=1)
    gamma = 1 / (1 + 2 * np.sum(correlation * counted, axis=1))
    return to_device(gamma[0] if values.ndim == 1 else gamma, device_of(draws))


def _autocorrelation(chains: np.ndarray) -> np.ndarray:
    if chains.shape[1] < 2:
        raise ValueError(f"draws must have at least 2 draws in each chain, got {chains.shape}")
    covariance = autocovariance(chains)
    moves = np.ptp(chains, axis=1, keepdims=True) > 0
    return np.where(moves, covariance / np.where(moves, covariance[:, :1], 1.0), 1.0)

"""Effective sample size from autocorrelations."""

import math
from typing import Any

import numpy as np
import scipy.fft

from glmimaging._base.arrays import Array, device_of, to_device
from glmimaging.diagnostics.scale_reduction import checked_chains, split_chains

BLOCK_ELEMENTS = 2**18


def ess(draws: Any) -> Array:
    """How many independent draws would estimate each variable's mean as well.

    It can exceed the number of draws, since successive ones may be negatively correlated.

    Parameters
    ----------
    draws : array of shape (chains, draws, ...)

    References
    ----------
    Vehtari et al., Bayesian Analysis 16(2), 2021, section 3.2.
    """
    chains = checked_chains(draws)
    columns = chains.reshape(*chains.shape[:2], -1)
    width = max(1, BLOCK_ELEMENTS // math.prod(chains.shape[:2]))
    blocks = [
        _ess(split_chains(columns[..., start : start + width]).astype(np.float64))
        for start in range(0, columns.shape[2], width)
    ]
    return to_device(np.concatenate(blocks).reshape(chains.shape[2:]), device_of(draws))


def autocovariance(chains: np.ndarray) -> np.ndarray:
    """Of each chain about its own mean, at every lag along axis 1."""
    length = chains.shape[1]
    padded = scipy.fft.next_fast_len(2 * length, real=True)
    spectrum = scipy.fft.rfft(chains - chains.mean(axis=1, keepdims=True), padded, axis=1)
    power = spectrum.real**2 + spectrum.imag**2
    return scipy.fft.irfft(power, padded, axis=1)[:, :length] / length


def _ess(chains: np.ndarray) -> np.ndarray:
    count, length, _ = chains.shape
    covariance = autocovariance(chains).mean(axis=0)
    within = covariance[0] * length / (length - 1)
    total = covariance[0] + chains.mean(axis=1).var(axis=0, ddof=1)
    correlation = 1 - (within - covariance) / np.where(total > 0, total, 1.0)
    correlation[0] = 1

    # Geyer's rule: sum adjacent pairs while they stay positive, and force them to decrease.
    n_pairs = max(1, (length - 1) // 2)
    even = correlation[: 2 * n_pairs : 2]
    pairs = even + correlation[1 : 2 * n_pairs : 2]
    counted = np.logical_and.accumulate(pairs > 0, axis=0)
    counted[-1] = False
    stop = counted.sum(axis=0), np.arange(pairs.shape[1])
    time = 2 * (np.minimum.accumulate(pairs, axis=0) * counted).sum(axis=0) - 1
    time += np.where(pairs[stop] >= 0, even[stop], np.maximum(even[stop], 0))

    draws = count * length
    return np.where(total == 0, draws, draws / np.maximum(time, 1 / math.log10(draws)))

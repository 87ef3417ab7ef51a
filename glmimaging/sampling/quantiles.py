"""Quantiles of each pixel's draws, in memory that does not grow with the image."""

from collections.abc import Sequence

import numpy as np

from glmimaging.sampling.draws import Draws

BLOCK_VALUES = 2**17  # sorting within the cache is several times faster than across whole images


def quantiles(draws: Draws, probabilities: Sequence[float]) -> np.ndarray:
    """Of shape (probabilities, pixels), and of the magnitude if the draws are complex.

    The rule is NumPy's "weibull": a further draw falls below the quantile with its probability.
    NumPy's default gives narrower intervals.
    """
    count = int(draws.counts.sum())
    places = np.clip(np.multiply(probabilities, count + 1) - 1, 0, count - 1)
    below, above, share = np.floor(places).astype(int), np.ceil(places).astype(int), places % 1
    raw = draws.raw.reshape(*draws.raw.shape[: 3 if draws.units.is_complex else 2], -1)
    found = np.empty((raw.shape[-1], len(places)), draws.units.dtype)
    width = max(1, BLOCK_VALUES // count)
    for first in range(0, len(found), width):
        block = slice(first, first + width)
        values = draws._replace(raw=raw[..., block]).values()
        rows = np.ascontiguousarray((np.abs(values) if draws.units.is_complex else values).T)
        rows.sort()
        found[block] = rows[:, below] + share * (rows[:, above] - rows[:, below])
    return found.T

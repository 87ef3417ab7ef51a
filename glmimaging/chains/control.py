"""Correcting a run's moments by the errors of its control variates; see `system/control.py`."""

from typing import NamedTuple

import numpy as np

# The share of the variance of z that counts against it. The rest is rough, and averages out sooner
# than x does. Both were tuned on scikit-image's astronaut.
LASTING_FOR_MEAN, LASTING_FOR_VARIANCE = 0.85, 0.65
LEAST_SHARE = 0.1  # of the plain variance, so that even the shortest run gives no negative one


class ChainMoments(NamedTuple):
    """Each is (chains, values), and about that chain's own means."""

    x_mean: np.ndarray
    x_variance: np.ndarray
    z_mean: np.ndarray
    z_square: np.ndarray  # about zero
    covariance: np.ndarray


def controlled(
    mean: np.ndarray, variance: np.ndarray, chains: ChainMoments, exact: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The corrected `mean` and `variance`. `exact` is the true covariance of x and z.

    Each chain's errors get the weights that would be best for Gaussian x and z. Those come from the
    other chains, so they are independent of the errors, and the correction has the mean zero.
    """
    of_x, of_z = _of_others(chains.x_variance), _of_others(chains.z_square)
    offset = chains.x_mean - _of_others(chains.x_mean)
    error = chains.covariance + offset * chains.z_mean - exact
    for_mean = exact / np.maximum(LASTING_FOR_MEAN * of_z, exact / 2)
    for_variance = 2 * of_x * exact / (LASTING_FOR_VARIANCE * of_x * of_z + exact * exact)
    corrected = variance - (for_variance * error).mean(axis=0)
    mean = mean - (for_mean * chains.z_mean).mean(axis=0)
    return mean, np.maximum(corrected, LEAST_SHARE * variance)


def _of_others(values: np.ndarray) -> np.ndarray:
    """For each chain, the mean over the others. A lone chain has only its own."""
    return (values.sum(axis=0) - values) / (len(values) - 1) if len(values) > 1 else values

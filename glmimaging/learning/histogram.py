"""Histograms of responses, so that a factor is evaluated at hundreds of values, not millions."""

import numpy as np

# A float32's bin is its sign, its exponent and four more bits. Bins are then 3% to 6% wide at
# every scale, and a smooth function at their centres has the right mean to about 1e-4.
_DROPPED_BITS = 19
BINS = 1 << (32 - _DROPPED_BITS)


def bin_of(values: np.ndarray) -> np.ndarray:
    bits = np.ascontiguousarray(values, np.float32).view(np.uint32)
    return (bits >> _DROPPED_BITS).astype(np.intp)


def centre_of(bins: np.ndarray) -> np.ndarray:
    bits = (bins << _DROPPED_BITS) | (1 << (_DROPPED_BITS - 1))
    return bits.astype(np.uint32).view(np.float32).astype(np.float64)


def count(bins: np.ndarray) -> np.ndarray:
    return np.bincount(bins.ravel(), minlength=BINS)

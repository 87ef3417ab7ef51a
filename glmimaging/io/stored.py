"""From the numbers that a file stores to the values that they stand for."""

from dataclasses import replace
from typing import Any

import numpy as np

from glmimaging.image import Image


def occupied_span(stored: np.ndarray, blank: np.ndarray | None = None) -> float:
    """The span of the bits in use, at least 8: instruments rarely fill the type that they store."""
    counted = stored if blank is None else np.where(blank, 0, stored)
    extent = max(int(counted.max()), 0) - min(int(counted.min()), 0)
    return 2.0 ** max(8, extent.bit_length()) - 1


def rescaled(stored: Image, slope: Any, intercept: Any) -> Image:
    """With the values that a linear scaling gives, and a type that a result can be rounded to."""
    if np.all(slope == 1) and np.all(intercept == 0):
        return stored
    values = stored.values * np.asarray(slope, np.float64) + intercept
    dtype = stored.stored_dtype or stored.dtype
    if dtype.kind in "iu":
        is_whole = not np.any(np.mod(slope, 1)) and not np.any(np.mod(intercept, 1))
        kinds: list[Any] = [dtype, np.int16, np.int32] if is_whole else []
        low, high = (float(values.min()), float(values.max())) if is_whole else (0, 0)
        fitting = (
            kind for kind in kinds if np.iinfo(kind).min <= low and high <= np.iinfo(kind).max
        )
        dtype = np.dtype(next(fitting, np.float32))
    span = stored.data_range and stored.data_range * float(np.abs(slope).max())
    return replace(stored, values=values, data_range=span, stored_dtype=dtype)

"""From the numbers that a file stores to the values that they stand for."""

from typing import Any

import numpy as np


def occupied_span(stored: np.ndarray) -> float:
    """The span of the bits in use, at least 8: instruments rarely fill the type that they store."""
    extent = int(stored.max(initial=0)) - int(stored.min(initial=0))
    return 2.0 ** max(8, extent.bit_length()) - 1


def rescaled(stored: np.ndarray, slope: Any, intercept: Any) -> np.ndarray:
    if np.all(slope == 1) and np.all(intercept == 0):
        return stored
    return stored * np.float64(slope) + intercept

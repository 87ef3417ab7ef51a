"""Small products that keep clear of BLAS's threads.

Once woken, those spin for a tenth of a second, and so take the cores from the chains.
"""

import math

import numpy as np


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """Of two real arrays of one size."""
    return float(np.einsum("i,i", a.ravel(), b.ravel(), dtype=np.float64))


def length(a: np.ndarray) -> float:
    return math.sqrt(inner(a, a))

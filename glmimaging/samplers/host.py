"""Plain NumPy arrays in double precision, for samplers that need no linear solver."""

import math

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging.system.backend import ChainArrays
from glmimaging.system.system import System

GROUP_ELEMENTS = 2**17


class HostArrays(ChainArrays):
    name = "numpy"
    dtype = np.float64

    def __init__(self, shape: Shape) -> None:
        self.shape = shape

    def asarray(self, array: np.ndarray, dtype: type[np.floating] | None = None) -> np.ndarray:
        return np.asarray(array, np.float64)

    def group_size(self, chains: int) -> int:
        return max(1, min(chains, GROUP_ELEMENTS // math.prod(self.shape)))


def working_bytes(system: System) -> float:
    """Of a step that holds a few copies of x and of each term's rows."""
    return 8 * (4 * system.rows_per_entry + 6)

"""Work arrays that each thread reuses from sweep to sweep."""

import math
import threading
from collections.abc import Hashable
from typing import Any

import numpy as np

from glmimaging._base.arrays import Shape

CACHE_LINE = 64


class Scratch(threading.local):
    """``scratch(name, shape, dtype)`` is zero at first, and then as this thread last left it."""

    def __init__(self) -> None:
        self._arrays: dict[Hashable, np.ndarray] = {}
        self.objects: dict[Hashable, Any] = {}  # for whatever else is this thread's own

    def __call__(self, name: Hashable, shape: Shape, dtype: Any = np.float32) -> np.ndarray:
        key = (name, shape)
        if key not in self._arrays:
            size = math.prod(shape) * np.dtype(dtype).itemsize
            raw = np.zeros(size + CACHE_LINE, np.uint8)
            start = -raw.ctypes.data % CACHE_LINE
            self._arrays[key] = raw[start : start + size].view(dtype).reshape(shape)
        return self._arrays[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Scratch, ()

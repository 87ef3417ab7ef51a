"""Small products that keep clear of BLAS's threads.

Once woken, those spin for a tenth of a second, and so take the cores from the chains.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

_lock, _limit, _holders = threading.Lock(), ExitStack(), 0


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """Of two real arrays of one size."""
    return float(np.einsum("i,i", a.ravel(), b.ravel(), dtype=np.float64))


def length(a: np.ndarray) -> float:
    return math.sqrt(inner(a, a))


def rows_times(rows: np.ndarray, small: np.ndarray) -> np.ndarray:
    """``rows @ small``, one row at a time."""
    return (rows[:, None] @ small)[:, 0]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For work whose products are too many and too varied to reshape.

    The limit holds for the whole process, so of calls that overlap only the last to end lifts it.
    """
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(threadpool_limits(1, "blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()

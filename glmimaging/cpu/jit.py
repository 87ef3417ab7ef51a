"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Not all of fastmath: NaN must reach the checks outside the kernels, and division stays exact.
OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. It releases the GIL and is cached on disk."""
    try:
        return numba.njit(function, nogil=True, cache=True, **OPTIONS)
    except RuntimeError:  # Numba found no folder that it may write to
        return numba.njit(function, nogil=True, **OPTIONS)


def helper(function: Callable[..., Any]) -> Any:
    """A compiled function that only kernels call.

    It counts no references, so views cost nothing. But it cannot allocate, and it must not return
    an array to a kernel, even inside a tuple.
    """
    return numba.njit(function, no_cpython_wrapper=True, _nrt=False, **OPTIONS)


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is always inlined, so that a loop that calls it can be vectorised.

    Its arithmetic keeps the order in which it is written.
    """
    options = OPTIONS | {"fastmath": {"contract", "nsz"}}
    return numba.njit(function, no_cpython_wrapper=True, _nrt=False, forceinline=True, **options)

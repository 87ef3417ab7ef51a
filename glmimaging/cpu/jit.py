"""How kernels are compiled."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from glmimaging.version import __version__

# Not all of fastmath: NaN must reach the checks outside the kernels, and division stays exact.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # nothing calls a kernel through a C pointer
}


PACKAGE = Path(__file__).parents[1]
# All the sources whose code or constants end up in a kernel.
KERNEL_SOURCES = (
    "cpu/**/*.py",
    "factors/base.py",
    "factors/symmetric_gamma.py",
    "operators/*.py",
    "system/count_latents.py",
    "system/patch_forms.py",
    "system/restricted_move.py",
    "system/stopping.py",
    "system/stream.py",
)


def _edition() -> str:
    digest = hashlib.sha256(__version__.encode())  # for an installation that has no sources
    for path in sorted(path for pattern in KERNEL_SOURCES for path in PACKAGE.glob(pattern)):
        digest.update(path.read_bytes())
    return f"_edition_{digest.hexdigest()[:12]}"


EDITION = _edition()


class _DispensableCache(FunctionCache):
    """The cache only saves time, so a damaged file or a full disk must not stop a run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._forget()  # the index is written first, and may now name a stale file

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    """Compiled, and cached on disk.

    Numba notices a change only to the function's own file, and pip leaves the cache in place when
    it upgrades. So the name under which Numba stores it holds a digest of all the kernels' sources.
    """
    function.__qualname__ += EDITION
    compiled = numba.njit(function, **OPTIONS, **options)
    with suppress(RuntimeError):  # Numba found no folder that it may write to
        compiled._cache = _DispensableCache(function)  # noqa: SLF001 (all that cache=True does)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. It releases the GIL."""
    return _cached(function, nogil=True)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so counts no references.

    With dozens of arrays among the arguments, that counting is a third of the time to compile.
    """
    return _cached(function, nogil=True, _nrt=False)


def helper(function: Callable[..., Any]) -> Any:
    """A compiled function that only kernels call.

    It counts no references, so views cost nothing. But it cannot allocate, and it must not return
    an array to a kernel, even inside a tuple.
    """
    return _cached(function, no_cpython_wrapper=True, _nrt=False)


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is always inlined, so that a loop that calls it can be vectorised.

    Its arithmetic keeps the order in which it is written.
    """
    options = OPTIONS | {"fastmath": {"contract", "nsz"}}
    return numba.njit(function, no_cpython_wrapper=True, _nrt=False, forceinline=True, **options)

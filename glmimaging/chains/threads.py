"""How many threads a run may use."""

import os
import sys
from contextlib import suppress

import psutil


def thread_count() -> int:
    """The limit that the user's environment sets, or else the cores that this process may use."""
    for limit in (os.environ.get("NUMBA_NUM_THREADS", ""), _limit_of_openmp_or_dask()):
        if limit.strip().isdecimal() and int(limit) > 0:
            return int(limit)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _limit_of_openmp_or_dask() -> str:
    """Dask's nanny sets OMP_NUM_THREADS to 1, for its worker and in the process that started it."""
    stated = os.environ.get("OMP_NUM_THREADS", "")
    may_be_nannys = stated == "1" and "MALLOC_TRIM_THRESHOLD_" in os.environ  # it sets both
    if "distributed" not in sys.modules or (stated and not may_be_nannys):
        return stated
    from distributed import get_worker

    with suppress(ValueError):  # if this is no task of a worker's
        return str(get_worker().state.nthreads)
    return stated and psutil.Process().environ().get("OMP_NUM_THREADS", "")  # as it was at launch

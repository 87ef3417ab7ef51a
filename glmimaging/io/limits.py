"""Refusing what is too large before it is decoded or allocated."""

import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from glmimaging.io.record import Refusal

MAX_VALUES = 2**31 - 1
"""The most values (pixels times channels) in one file."""

DECODING_BYTES_PER_VALUE = 24
"""Enough for a decoder's buffer and two copies in double precision."""

_CGROUP = Path("/sys/fs/cgroup")


def check_size(shape: Sequence[int], bytes_per_value: float = DECODING_BYTES_PER_VALUE) -> None:
    """Refuse a shape beyond the limit, or one whose processing would not fit in memory."""
    values = math.prod(int(size) for size in shape)
    claimed = " x ".join(f"{size:,}" for size in shape)
    if values <= 0:
        raise Refusal(f"it holds no pixels (its shape is {claimed})")
    memory = available_memory()
    fitting = int(min(MAX_VALUES, memory / bytes_per_value))
    if values <= fitting:
        return
    if values > MAX_VALUES:
        cause = f"is too large: the limit is {MAX_VALUES:,} values"
    else:
        cause = (
            f"is too large: it needs about {values * bytes_per_value / 2**30:,.1f} GiB of memory "
            f"and {memory / 2**30:,.1f} GiB is free"
        )
    side = math.isqrt(fitting)
    raise Refusal(
        f"{claimed} {cause}; {fitting:,} values would fit here ({side:,} x {side:,} grey pixels), "
        "so crop it or split it into tiles"
    )


def available_memory() -> float:
    """The bytes that this process may still take, under a container's or a job's limit too."""
    return max(0.0, min(_memory_bounds(), default=math.inf))


def _memory_bounds() -> Iterator[float]:
    import psutil

    yield psutil.virtual_memory().available
    if sys.platform != "linux":
        return
    process = psutil.Process(os.getpid())
    used = process.memory_info()
    for resource, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
        limit, _ = process.rlimit(resource)
        if limit != psutil.RLIM_INFINITY:
            yield limit - taken
    for limit_file in _cgroup_limit_files():
        with suppress(OSError, ValueError):  # absent, or "max"
            yield int(limit_file.read_text()) - used.rss


def _cgroup_limit_files() -> Iterator[Path]:
    """The memory limits of this process's control group and of those above it."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                if not controllers:
                    yield _CGROUP / folder / "memory.max"
                elif controllers == "memory":
                    yield _CGROUP / "memory" / folder / "memory.limit_in_bytes"

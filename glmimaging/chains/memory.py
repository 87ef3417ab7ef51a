"""Refusing a run that cannot fit, before it allocates anything."""

import math
import os
from pathlib import Path

from glmimaging._base.arrays import Shape
from glmimaging.chains.settings import Settings
from glmimaging.chains.workers import thread_count

# Bytes for each value of the image.
SETUP_BYTES = 120
CHAIN_BYTES = 60
THREAD_BYTES = 100
KEPT_DRAW_BYTES = 4


class NotEnoughMemory(ValueError, MemoryError):
    pass


def memory_limit() -> float:
    """Bytes of physical memory, or less under a container's or a shell's limit."""
    limits = [math.inf]
    if os.name == "posix":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append(address_space)
    for file in _cgroup_limit_files():
        if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdecimal():
            limits.append(int(text))
    return min(limits)


def _cgroup_limit_files() -> list[Path]:
    """Of this process's control group and those above it; SLURM and Docker both use them."""
    root, membership = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
    files = []
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            files += [root / controllers / folder / name for folder in (own, *own.parents)]
    return files


def bytes_needed(size: int, n_kept: int, chains: int) -> int:
    """A rough peak for an image of `size` values of which `n_kept` draws are stored."""
    working = SETUP_BYTES + CHAIN_BYTES * chains + THREAD_BYTES * min(chains, thread_count())
    return size * (working + KEPT_DRAW_BYTES * n_kept)


def require_memory(shape: Shape, settings: Settings) -> None:
    size = math.prod(shape)
    needed = bytes_needed(size, settings.n_samples * settings.keep_samples, settings.chains)
    if needed < 2**28 or needed <= (limit := memory_limit()):
        return
    streaming = bytes_needed(size, 0, settings.chains)
    if streaming < limit:
        most = int((limit - streaming) / (size * KEPT_DRAW_BYTES))
        remedy = f"pass keep_samples=False, or n_samples of at most {most}"
    else:
        remedy = (
            f"with keep_samples=False and {settings.chains} chains, about "
            f"{limit / streaming * size / 1e6:.3g} million values would fit"
        )
    raise NotEnoughMemory(
        f"n_samples={settings.n_samples} at shape {shape} needs about {needed / 2**30:.1f} GiB of "
        f"memory, but there are {limit / 2**30:.1f} GiB; {remedy}"
    )

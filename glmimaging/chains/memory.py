"""Refusing a run that cannot fit, before it allocates anything."""

import math
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from glmimaging._base import voice
from glmimaging._base.arrays import Shape
from glmimaging.chains.moments import precision_of_sums
from glmimaging.chains.settings import Settings
from glmimaging.chains.threads import thread_count
from glmimaging.samplers.sampler import Sampler

# Bytes for each value of the image.
SETUP_BYTES = 140
CHAIN_BYTES = 60
LEAST_THREAD_BYTES = 56
# Of each chain, for the sums of conditional moments or of control variates, and their summary.
AVERAGES_BYTES, CONTROL_BYTES = 48, 168

TRIFLING_BYTES = 2**28  # so few are not worth looking up the limit
CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class NotEnoughMemory(ValueError, MemoryError):
    pass


def memory_limit() -> float:
    """Bytes of physical memory, or less under a container's, a job's or a shell's limit."""
    limits = [psutil.virtual_memory().total]
    if psutil.LINUX:
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
        files = (file for file in _cgroup_limit_files() if os.access(file, os.R_OK))
        limits += [int(text) for file in files if (text := file.read_text().strip()).isdecimal()]
    return min(limit for limit in limits if limit > 0)


def _cgroup_limit_files() -> list[Path]:
    """Of this process's control group and those above it, where SLURM and Docker set theirs."""
    files = []
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            files += [CGROUPS / controllers / folder / name for folder in (own, *own.parents)]
    return files


class Footprint(NamedTuple):
    """Bytes for each value of the image that depend on the model."""

    stepping: float  # for the chains that take a step at one time, and any further sums
    kept_draw: int = 4


def footprint(sampler: Sampler, settings: Settings) -> Footprint:
    backend, target = sampler.backend, sampler.target
    groups = thread_count() if backend.uses_threads else 1
    stepping = min(settings.chains, groups * backend.group_size(settings.chains))
    margins = target.system.size / math.prod(target.recorded_shape)
    working = stepping * sampler.working_bytes() * margins
    if settings.rao_blackwell:
        has_controls = getattr(getattr(sampler, "updates", None), "control", None) is not None
        in_double = CONTROL_BYTES if has_controls else AVERAGES_BYTES
        precision = precision_of_sums(target.system.size, int(settings.counts.min()))
        working += settings.chains * in_double * np.dtype(precision).itemsize / 8
    return Footprint(working, np.dtype(backend.dtype).itemsize)


def bytes_needed(size: int, n_kept: int, chains: int, of_model: Footprint | None = None) -> int:
    """The peak for an image of `size` values of which `n_kept` draws are stored.

    Before the model is known, it is that of a cheap one.
    """
    stepping, kept_draw = of_model or Footprint(LEAST_THREAD_BYTES * min(chains, thread_count()))
    return int(size * (SETUP_BYTES + CHAIN_BYTES * chains + stepping + kept_draw * n_kept))


def require_room_for_copy(held: int, copy: int) -> None:
    """For `Samples.samples`, which converts the draws that are `held`. Both are in bytes."""
    if held + copy > TRIFLING_BYTES and held + copy > (limit := memory_limit()):
        raise NotEnoughMemory(
            "samples is a copy of the draws in your units, and the two need "
            f"{(held + copy) / 2**30:.1f} GiB of memory, but there are {limit / 2**30:.1f} GiB; "
            "map, interval and save need no such copy"
        )


def require_memory(shape: Shape, settings: Settings, of_model: Footprint | None = None) -> None:
    size, n_kept = math.prod(shape), settings.n_samples * settings.keep_samples
    needed = bytes_needed(size, n_kept, settings.chains, of_model)
    if needed < TRIFLING_BYTES or needed <= (limit := memory_limit()):
        return
    streaming = bytes_needed(size, 0, settings.chains, of_model)
    if streaming < limit:
        most = int((limit - streaming) / (needed - streaming) * n_kept)
        remedy = voice.either(problem="pass keep_samples=False, or ", restore="pass ")
        remedy += f"{voice.option('n_samples')} of at most {most}"
    else:
        remedy = (
            f"with {voice.either(problem='keep_samples=False and ', restore='')}"
            f"{settings.chains} chains, about "
            f"{limit / streaming * size / 1e6:.3g} million values would fit"
        )
    raise NotEnoughMemory(
        f"{voice.option('n_samples', settings.n_samples)} at shape {shape} needs about "
        f"{needed / 2**30:.1f} GiB of memory, but there are {limit / 2**30:.1f} GiB; {remedy}"
    )

"""What is kept of a sampler's run. It needs only NumPy, so it works in every environment."""

import resource
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Record(NamedTuple):
    seconds: float  # of sampling, burn-in included
    means: np.ndarray  # (repeats, height, width): of each independent chain, or each call
    variances: np.ndarray  # likewise, about those means
    peak_bytes: int
    peak_gpu_bytes: int
    # What a user who had stopped early would have got.
    early_seconds: np.ndarray
    early_means: np.ndarray
    early_stds: np.ndarray


def pooled(means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and std of all draws, from those of repeats of equal length."""
    return means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))


def peak_memory() -> tuple[int, int]:
    """The most bytes that this process has held in main memory, and on the GPU."""
    torch = sys.modules.get("torch")
    on_gpu = torch.cuda.max_memory_allocated() if torch and torch.cuda.is_initialized() else 0
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, on_gpu
    # On Linux, getrusage also counts what the parent held when it started this process.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0]), on_gpu

"""The tuned CPU backend: Numba kernels in single precision, run side by side in threads."""

from glmimaging.cpu.backend import CpuBackend

__all__ = ["CpuBackend"]

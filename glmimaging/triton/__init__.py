"""The GPU backend: Triton kernels in single precision. Importing this needs Triton."""

from glmimaging.triton.backend import TritonBackend

__all__ = ["TritonBackend"]

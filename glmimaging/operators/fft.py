"""The FFT routines that suit an array."""

from typing import Any

import scipy.fft

from glmimaging._base.arrays import Array, is_tensor, namespace


def fft_module(array: Array) -> Any:
    """SciPy's for NumPy arrays, which is quicker than NumPy's own along several axes."""
    return namespace(array).fft if is_tensor(array) else scipy.fft

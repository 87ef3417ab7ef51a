"""Convolution with one kernel."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Constant, Shape, namespace
from glmimaging.operators.base import Operator
from glmimaging.operators.fft import fft_module
from glmimaging.operators.padding import PAD_MODES, Margins, Padding

MAX_DIRECT_TAPS = 16  # beyond this, FFTs are quicker than sums of shifted arrays


class Footprint:
    """Where a convolution's outputs lie in its padded input."""

    def __init__(self, kernel: np.ndarray, shape: Shape, boundary: str, stride: int) -> None:
        self.padding = None
        if boundary != "valid":
            self.padding = Padding(shape, kernel_margins(kernel), boundary)
        self.padded_shape = self.padding.out_shape if self.padding else shape
        self._valid_shape = tuple(np.subtract(self.padded_shape, kernel.shape) + 1)
        if min(self._valid_shape) < 1:
            raise ValueError(f"kernel has shape {kernel.shape}, larger than the input {shape}")
        self._stride = stride
        self.out_shape = tuple(-(-int(size) // stride) for size in self._valid_shape)
        self.outputs = self.window((0,) * kernel.ndim)

    def window(self, corner: Shape) -> tuple[slice, ...]:
        """The entries of a padded batch that the flipped kernel's entry `corner` multiplies."""
        spans = zip(corner, self._valid_shape, strict=True)
        return (slice(None), *(slice(first, first + size, self._stride) for first, size in spans))


class Convolution(Operator):
    """Convolves as ``scipy.ndimage.convolve`` does, then keeps every `stride`-th output.

    Parameters
    ----------
    kernel : array
        With as many axes as the input. Its centre is at index ``size // 2`` of each.
    shape : tuple of int
        Shape of the input.
    boundary : {"valid", "circular", "reflect", "mirror", "nearest", "constant"}
        "valid" gives only the outputs that need nothing from beyond the border. "circular" is
        SciPy's mode "wrap", and the others are its modes of those names.
    stride : int
        The step between the outputs that are kept, along every axis.
    """

    _settled = ("kernel", "boundary", "stride")

    def __init__(
        self, kernel: Any, shape: int | Shape, *, boundary: str = "valid", stride: int = 1
    ) -> None:
        shape = validation.shape_tuple("shape", shape)
        self.kernel = checked_kernel(kernel)
        require_kernel_fits(self.kernel, shape)
        self.boundary = validation.one_of("boundary", boundary, ("valid", *PAD_MODES))
        self.stride = validation.integer("stride", stride)
        self._footprint = Footprint(self.kernel, shape, boundary, self.stride)
        super().__init__(shape, self._footprint.out_shape)

    def apply(self, x: Array) -> Array:
        if self._wraps_in_fft:
            return self._filter(x, adjoint=False)
        padding = self._footprint.padding
        padded = padding.apply(x) if padding else x
        if self._taps is None:
            return self._filter(padded, adjoint=False)[self._footprint.outputs]
        return sum(weight * padded[window] for window, weight in self._taps)

    def apply_adjoint(self, y: Array) -> Array:
        if self._wraps_in_fft:
            return self._filter(y, adjoint=True)
        padding, shape = self._footprint.padding, self._footprint.padded_shape
        padded = namespace(y).zeros((len(y), *shape), dtype=y.dtype, device=y.device)
        if self._taps is None:
            padded[self._footprint.outputs] = y
            padded = self._filter(padded, adjoint=True)
        else:
            for window, weight in self._taps:
                padded[window] += weight * y
        return padding.apply_adjoint(padded) if padding else padded

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        # For even weights, half the largest eigenvalue, or for a narrow kernel its geometric mean
        # with the diagonal. The diagonal itself would take two to four times the iterations.
        spread = abs(self._unsigned.apply_adjoint(weights))  # FFTs round zeros to either side
        return float(max(np.linalg.norm(self.kernel), np.abs(self.kernel).sum() / 2)) * spread

    @cached_property
    def _unsigned(self) -> "Convolution":
        kernel = np.abs(self.kernel)
        return Convolution(kernel, self.in_shape, boundary=self.boundary, stride=self.stride)

    @cached_property
    def _taps(self) -> list[tuple[tuple[slice, ...], float]] | None:
        if np.count_nonzero(self.kernel) > MAX_DIRECT_TAPS:
            return None
        entries = np.ndenumerate(np.flip(self.kernel))
        return [
            (self._footprint.window(corner), float(weight)) for corner, weight in entries if weight
        ]

    @cached_property
    def _wraps_in_fft(self) -> bool:
        """Whether to do without the padding, which for a wide kernel is most of the work."""
        if self.stride > 1 or self._taps is not None:
            return False
        if self.boundary != "circular":
            return self.boundary == "constant"
        is_quick = all(scipy.fft.next_fast_len(size) == size for size in self.in_shape)
        return is_quick or math.prod(self._footprint.padded_shape) > 3 * math.prod(self.in_shape)

    @cached_property
    def _fft_shape(self) -> Shape:
        shape = self._footprint.padded_shape
        if self._wraps_in_fft and self.boundary == "circular":
            return self.in_shape
        if self._wraps_in_fft:  # one margin of zeros serves both ends
            shape = tuple(n + k // 2 for n, k in zip(self.in_shape, self.kernel.shape, strict=True))
        return tuple(scipy.fft.next_fast_len(size, real=True) for size in shape)

    @cached_property
    def _responses(self) -> tuple[Constant, Constant]:
        """Of the operator and of its adjoint. Valid outputs do not wrap around."""
        taps = np.flip(self.kernel)
        if self._wraps_in_fft:
            sides = zip(taps.shape, self._fft_shape, strict=True)
            places = np.ix_(*((np.arange(k) - (k - 1) // 2) % n for k, n in sides))
            np.add.at(wrapped := np.zeros(self._fft_shape), places, taps)
            taps = wrapped
        response = scipy.fft.rfftn(taps, s=self._fft_shape)
        return Constant(response.conj()), Constant(response)

    def _filter(self, padded: Array, *, adjoint: bool) -> Array:
        fft, axes = fft_module(padded), tuple(range(1, padded.ndim))
        spectrum = fft.rfftn(padded, s=self._fft_shape, axes=axes)
        spectrum *= self._responses[adjoint].like(spectrum)
        filtered = fft.irfftn(spectrum, s=self._fft_shape, axes=axes)
        return filtered[:, *map(slice, padded.shape[1:])]


def checked_kernel(kernel: Any) -> np.ndarray:
    kernel = validation.finite_array("kernel", kernel)
    if not kernel.any():
        raise ValueError("kernel is zero everywhere")
    return kernel


def require_kernel_fits(kernel: np.ndarray, shape: Shape) -> None:
    if kernel.ndim != len(shape):
        raise ValueError(
            f"kernel has shape {kernel.shape}, but needs one axis for each of the image's {shape}"
        )


def kernel_area(kernel: np.ndarray) -> float:
    """The pixels of a box that would average noise as much."""
    return float(kernel.sum() ** 2 / np.sum(kernel**2))


def kernel_margins(kernel: np.ndarray) -> Margins:
    """How far the outputs at the border reach beyond it."""
    return [((size - 1) // 2, size // 2) for size in kernel.shape]

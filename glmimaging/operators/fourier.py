"""The centred Fourier transform of magnetic resonance imaging."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from glmimaging._base import validation, voice
from glmimaging._base.arrays import Array, Constant, Shape, namespace
from glmimaging.operators.base import Operator
from glmimaging.operators.fft import fft_module

PLANE = (-2, -1)


class Fourier(Operator):
    """``fftshift(fft2(ifftshift(x), norm="ortho"))`` along the last two axes.

    Operators are real, so the output has a first axis of length two for the real and imaginary
    parts: its shape is ``(2, *shape)``, or ``(2, coils, *shape)``.

    Parameters
    ----------
    shape : tuple of int
        Shape of the image.
    coil_maps : array, optional
        Complex sensitivities of shape ``(coils, *shape)``. Each multiplies the image.
    complex_image : bool
        Whether the input is complex. Its shape is then ``(2, *shape)``.
    """

    _settled = ("complex_image",)

    def __init__(self, shape: Shape, *, coil_maps: Any = None, complex_image: bool = False) -> None:
        shape = validation.shape_tuple("shape", shape)
        if len(shape) < 2:
            raise ValueError(f"shape must have at least two axes, got {shape}")
        self.complex_image = bool(complex_image)
        self._maps = None if coil_maps is None else Constant(checked_coil_maps(coil_maps, shape))
        data_shape = shape if self._maps is None else self._maps.value.shape
        super().__init__((2, *shape) if complex_image else shape, (2, *data_shape))

    def apply(self, x: Array) -> Array:
        fft = fft_module(x)
        images = fft.ifftshift(self._seen_by_coils(x), axes=PLANE)
        spectra = fft.fftshift(fft.fftn(images, axes=PLANE, norm="ortho"), axes=PLANE)
        return _real_and_imaginary(spectra)

    def apply_adjoint(self, y: Array) -> Array:
        fft = fft_module(y)
        spectra = fft.ifftshift(y[:, 0] + 1j * y[:, 1], axes=PLANE)
        return self._combined(
            fft.fftshift(fft.ifftn(spectra, axes=PLANE, norm="ortho"), axes=PLANE)
        )

    def _seen_by_coils(self, x: Array) -> Array:
        image = x[:, 0] + 1j * x[:, 1] if self.complex_image else x + 0j
        return image if self._maps is None else image[:, None] * self._maps.like(image)

    def _combined(self, images: Array) -> Array:
        """The adjoint of `_seen_by_coils`."""
        if self._maps is not None:
            images = namespace(images).sum(images * self._maps.like(images).conj(), axis=1)
        return _real_and_imaginary(images) if self.complex_image else images.real

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        # For a mask, this is the geometric mean of the diagonal and the largest eigenvalue.
        xp = namespace(weights)
        mean, share = (
            xp.mean(w, axis=(1, *PLANE), keepdims=True) for w in (weights, xp.sign(weights))
        )
        diagonal = (mean / xp.sqrt(share + 1e-30))[:, 0]
        if self._maps is not None:
            diagonal = xp.sum(diagonal * abs(self._maps.like(diagonal + 0j)) ** 2, axis=1)
        if self.complex_image:
            diagonal = diagonal[:, None]
        return diagonal + xp.zeros(self.in_shape, dtype=weights.dtype, device=weights.device)


def checked_coil_maps(coil_maps: Any, shape: Shape) -> np.ndarray:
    maps = validation.numeric_array("coil_maps", coil_maps, allow_complex=True)
    validation.require_finite("coil_maps", maps)
    if maps.shape[1:] != shape:
        raise ValueError(
            f"{voice.option('coil_maps')} has shape {maps.shape}, but needs one map of shape "
            f"{shape} for each coil, along its first axis"
        )
    if not maps.any():
        raise ValueError(f"{voice.option('coil_maps')} is zero everywhere")
    return maps.astype(np.complex128)


def _real_and_imaginary(batch: Array) -> Array:
    return namespace(batch).stack([batch.real, batch.imag], axis=1)


def circulant_product(operator: Fourier, weights: np.ndarray) -> Callable[..., np.ndarray]:
    """Weighting k-space is a circular convolution, which commutes with the centring shifts.

    Along an axis on which the weights are constant, as on a fully sampled line, it needs no FFT.
    """
    weights = scipy.fft.ifftshift(weights, PLANE)
    axes = tuple(axis for axis in PLANE if np.diff(weights, axis=axis).any()) or (-1,)
    if operator._maps is None and not operator.complex_image:
        # A real image's spectrum is symmetric, so each frequency also counts for its opposite.
        sizes = [weights.shape[axis] for axis in axes]
        both = (weights + np.roll(np.flip(weights, axes), 1, axes)) / 2
        half = both.take(range(sizes[-1] // 2 + 1), axes[-1]).astype(np.complex64)

        def filter_real(x: np.ndarray) -> np.ndarray:
            spectrum = scipy.fft.rfftn(x, axes=axes)
            spectrum *= half
            return scipy.fft.irfftn(spectrum, sizes, axes, overwrite_x=True)

        return filter_real

    def filter_complex(x: np.ndarray) -> np.ndarray:
        spectrum = scipy.fft.fftn(operator._seen_by_coils(x), axes=axes, overwrite_x=True)
        spectrum *= weights
        return operator._combined(scipy.fft.ifftn(spectrum, axes=axes, overwrite_x=True))

    return filter_complex

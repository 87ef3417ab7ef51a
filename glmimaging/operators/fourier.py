"""The centred Fourier transform of magnetic resonance imaging."""

from typing import Any

import numpy as np
import scipy.fft

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Constant, Shape, device_of, is_tensor, namespace
from glmimaging.operators.base import Operator
from glmimaging.operators.coils import CoilOperator, Product, real_and_imaginary, without_repeats
from glmimaging.operators.fft import fft_module

PLANE = (-2, -1)


class Fourier(CoilOperator):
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

    def __init__(self, shape: Shape, *, coil_maps: Any = None, complex_image: bool = False) -> None:
        shape = validation.shape_tuple("shape", shape)
        if len(shape) < 2:
            raise ValueError(f"shape must have at least two axes, got {shape}")
        super().__init__(shape, shape, coil_maps, complex_image)

    def apply(self, x: Array) -> Array:
        fft = fft_module(x)
        images = fft.ifftshift(self._seen_by_coils(x), axes=PLANE)
        spectra = fft.fftshift(fft.fftn(images, axes=PLANE, norm="ortho"), axes=PLANE)
        return real_and_imaginary(spectra)

    def apply_adjoint(self, y: Array) -> Array:
        fft = fft_module(y)
        spectra = fft.ifftshift(y[:, 0] + 1j * y[:, 1], axes=PLANE)
        return self._combined(
            fft.fftshift(fft.ifftn(spectra, axes=PLANE, norm="ortho"), axes=PLANE)
        )

    def apply_gram(self, x: Array, weights: Array) -> Array:
        # Looking at the weights would make a GPU wait, which costs more than the shifts.
        is_plain = device_of(x) in (None, "cpu") and not getattr(weights, "requires_grad", False)
        return (CoilOperator if is_plain else Operator).apply_gram(self, x, weights)

    def _filter_for(self, weights: np.ndarray) -> Product:
        """Weighting k-space is a circular convolution, which commutes with the centring shifts.

        It needs no FFT along an axis on which the weights are constant, as on a whole line.
        """
        weights = scipy.fft.ifftshift(without_repeats(weights, range(weights.ndim)), PLANE)
        axes = tuple(axis for axis in PLANE if weights.shape[axis] > 1) or (-1,)
        if self._maps is None and not self.complex_image:
            # A real image's spectrum is symmetric, so each frequency also counts for its opposite.
            sizes = [self.in_shape[axis] for axis in axes]
            both = (weights + np.roll(np.flip(weights, axes), 1, axes)) / 2
            half = Constant(both.take(range(both.shape[axes[-1]] // 2 + 1), axes[-1]))

            def filter_real(x: Array) -> Array:
                spectrum = (fft := fft_module(x)).rfftn(x, axes=axes)
                spectrum *= half.like(spectrum)
                return fft.irfftn(spectrum, s=sizes, axes=axes)

            return filter_real
        response = Constant(weights)

        def filter_complex(x: Array) -> Array:
            fft, in_place = fft_module(x), {} if is_tensor(x) else {"overwrite_x": True}
            spectrum = fft.fftn(self._seen_by_coils(x), axes=axes, **in_place)
            spectrum *= response.like(spectrum)
            return self._combined(fft.ifftn(spectrum, axes=axes, **in_place))

        return filter_complex

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        # For a mask, this is the geometric mean of the diagonal and the largest eigenvalue.
        xp = namespace(weights)
        mean, share = (
            xp.mean(w, axis=(1, *PLANE), keepdims=True) for w in (weights, xp.sign(weights))
        )
        return self._diagonal_from((mean / xp.sqrt(share + 1e-30))[:, 0])

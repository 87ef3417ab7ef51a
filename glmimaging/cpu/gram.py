"""Products with K^T diag(weights) K, where one set of weights serves a whole solve."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.fft

from glmimaging.cpu.convolution import ConvolutionKernels
from glmimaging.cpu.operators import NumpyKernels, kernels_for
from glmimaging.operators import Fourier, Operator
from glmimaging.operators.fourier import PLANE
from glmimaging.operators.per_channel import PerChannel

# Adds the product with its first argument to its second. Both are contiguous batches of images.
AddProduct = Callable[[np.ndarray, np.ndarray], None]


class Gram:
    """``gram(weights)`` is the `AddProduct` for a batch of weights."""

    def __init__(self, operator: Operator) -> None:
        if isinstance(operator, PerChannel) and operator.mixing is None:
            operator = operator.operator  # channels then count as more chains
        self._operator, self._kernels = operator, kernels_for(operator)

    def __call__(self, weights: np.ndarray) -> AddProduct:
        operator, kernels = self._operator, self._kernels
        weights = weights.reshape(-1, *operator.out_shape)
        product: Callable[..., np.ndarray] = partial(operator.apply_gram, weights=weights)
        if isinstance(operator, Fourier) and np.array_equal(weights[:, 0], weights[:, 1]):
            product = _circulant(operator, weights[:, 0])
        flat_weights = weights.reshape(len(weights), -1)
        if isinstance(kernels, ConvolutionKernels):
            return partial(kernels.add_gram, kernels.placed(flat_weights))
        rows = np.empty_like(flat_weights)

        def add_whole_product(x: np.ndarray, total: np.ndarray) -> None:
            total += product(x.reshape(-1, *operator.in_shape)).reshape(total.shape)

        def add_through_kernels(x: np.ndarray, total: np.ndarray) -> None:
            np.multiply(kernels.apply(x.reshape(-1, *operator.in_shape), rows), flat_weights, rows)
            kernels.add_adjoint(rows, total.reshape(len(rows), -1))

        return add_whole_product if isinstance(kernels, NumpyKernels) else add_through_kernels


def _circulant(operator: Fourier, weights: np.ndarray) -> Callable[..., np.ndarray]:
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

"""The precision at each frequency of a stationary Gaussian that stands in for a posterior."""

import numpy as np
import scipy.fft

from glmimaging._base.arrays import Shape
from glmimaging.operators import DCT, Convolution, Fourier
from glmimaging.system.majorant import one_channel
from glmimaging.system.terms import FrozenTerm

SEEN_BY_COILS = 0.003  # the share of the data's precision that several coils give a gap in k-space
FREQUENCIES = 64  # along each axis, at which a pointwise model is examined


def laplacian_spectrum(shape: Shape, axes: tuple[int, ...]) -> np.ndarray:
    lines = np.ix_(*(np.fft.fftfreq(size) * (a in axes) for a, size in enumerate(shape)))
    return np.asarray(sum(4 * np.sin(np.pi * line) ** 2 for line in lines))


def data_spectrum(data: FrozenTerm, axes: tuple[int, ...], level: float) -> np.ndarray:
    """Roughly the data's precision, of at most `level`, at each frequency along `axes`."""
    operator, shape = one_channel(data.operator), data.operator.in_shape
    if isinstance(operator, DCT):
        # Cosine k has k / 2 periods, so even ones stand for positive frequencies.
        weights = data.row_weights.reshape(shape)
        for axis in axes:
            order = np.r_[0 : shape[axis] : 2, np.arange(1, shape[axis], 2)[::-1]]
            weights = weights.take(order, axis)
        return weights
    if isinstance(operator, Fourier):
        weights = data.row_weights.reshape(-1, *operator.out_shape[-2:]).mean(axis=0)
        share = scipy.fft.ifftshift(weights) / weights.max()
        has_coils = operator.out_shape[1:] != operator.in_shape[operator.complex_image :]
        return np.broadcast_to(level * (share + SEEN_BY_COILS * has_coils), shape)
    impulse = np.zeros((1, *shape))
    impulse[:, *(n // 2 if a in axes else slice(None) for a, n in enumerate(shape))] = 1
    weights = data.row_weights
    if isinstance(operator, Convolution):  # whose centre may happen to be unobserved
        weights = weights.mean()
    spectrum = np.abs(scipy.fft.fftn(data.operator.apply_gram(impulse, weights)[0], axes=axes))
    if isinstance(operator, Convolution) and operator.stride > 1:
        for axis in axes:  # frequencies that alias are not seen
            is_seen = np.abs(np.fft.fftfreq(shape[axis])) <= 0.5 / operator.stride
            spectrum *= is_seen.reshape(-1, *[1] * (len(shape) - 1 - axis))
    return spectrum

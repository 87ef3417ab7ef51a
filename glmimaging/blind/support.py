"""Small operations on kernels. Each has odd sides, no negative entry, and the sum one."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.fft
from scipy import ndimage

from glmimaging._base.arrays import Shape
from glmimaging.blind.canvas import around_zero, transfer

LEAST_ISLAND = 0.04  # of the sum; a lighter piece that lies apart from the rest is noise
SUBPIXELS = 5  # of the shifts that align kernels
_NEIGHBOURS = np.ones((3, 3), bool)


def point() -> np.ndarray:
    return np.ones((1, 1))


def most_likely(
    curvature: np.ndarray, pull: np.ndarray, ridge: np.ndarray | float, start: np.ndarray
) -> np.ndarray:
    """The mode of a Gaussian over kernels with no negative entry, by Nesterov's method.

    `curvature` holds the precision between two entries at each distance, and `pull` the precision
    times the mean, both around the origin of a periodic grid. `ridge` adds to the diagonal.
    """
    lags = tuple(2 * side - 1 for side in start.shape)
    shape = tuple(scipy.fft.next_fast_len(side, real=True) for side in lags)
    spectrum = transfer(curvature[around_zero(lags, curvature.shape)], shape).real
    pull, inside = pull[around_zero(start.shape, pull.shape)], tuple(map(slice, start.shape))
    kernel = ahead = start.astype(np.float32)
    ridge, pace = np.asarray(ridge, np.float32), 1.0
    step = 1 / (spectrum.max() + ridge)
    for _ in range(30):
        slope = scipy.fft.irfft2(spectrum * scipy.fft.rfft2(ahead, shape), shape)[inside]
        before, kernel = kernel, np.maximum(ahead - step * (slope + ridge * ahead - pull), 0)
        earlier, pace = pace, (1 + math.sqrt(1 + 4 * pace**2)) / 2
        ahead = kernel + (earlier - 1) / pace * (kernel - before)
    return kernel / kernel.sum() if kernel.sum() > 0 else start


def tidied(kernel: np.ndarray, faint: float, margin: int, widest: int) -> np.ndarray:
    """Without stray islands, centred on its mass, and with `margin` around what is not `faint`."""
    labels, count = ndimage.label(kernel > faint * kernel.max(), _NEIGHBOURS)
    masses = np.r_[0, ndimage.sum_labels(kernel, labels, np.arange(count) + 1)]
    is_kept = (masses >= min(LEAST_ISLAND * masses.sum(), masses.max()))[labels]
    kernel = kernel * ndimage.binary_dilation(is_kept, _NEIGHBOURS)
    centre = np.rint(ndimage.center_of_mass(kernel)).astype(int)
    reach = np.abs(np.argwhere(is_kept) - centre).max(axis=0) + margin
    reach = np.minimum(reach, (widest - 1) // 2)
    box = (slice(at, at + 2 * own + 1) for at, own in zip(centre, reach, strict=True))
    cut = np.pad(kernel, np.c_[reach, reach])[*box]
    return np.asarray(cut / cut.sum() if cut.any() else point())


def enlarged(kernel: np.ndarray, factor: float) -> np.ndarray:
    lines = []
    for side in kernel.shape:
        reach = math.ceil(side // 2 * factor)
        lines.append(np.arange(-reach, reach + 1) / factor + side // 2)
    places = np.meshgrid(*lines, indexing="ij")
    larger = ndimage.map_coordinates(kernel, places, mode="grid-constant").clip(0)
    return np.asarray(larger / larger.sum())


def centred(kernel: np.ndarray) -> np.ndarray:
    """On its mass, to a fraction of a pixel, so that undoing it leaves the scene in its place."""
    kernel = np.pad(kernel, 1)
    shift = np.array(kernel.shape) // 2 - ndimage.center_of_mass(kernel)
    kernel = ndimage.shift(kernel, shift).clip(0)
    return np.asarray(kernel / kernel.sum())


def thinned(kernel: np.ndarray, softness: float) -> np.ndarray:
    """Deconvolved by a Gaussian of that std, as far as it can be, by Richardson and Lucy's rule."""
    soften = partial(ndimage.gaussian_filter, sigma=softness, mode="constant")
    thin = kernel.astype(np.float64)
    for _ in range(10):
        thin *= soften(kernel / (soften(thin) + 1e-12))
    return np.asarray(thin / thin.sum())


def in_box(kernel: np.ndarray, shape: Shape) -> np.ndarray:
    """With zeros around it, and the same centre."""
    before = np.array(shape) // 2 - np.array(kernel.shape) // 2
    return np.pad(kernel, np.c_[before, np.subtract(shape, kernel.shape) - before])


def aligned(kernels: Sequence[np.ndarray], reference: np.ndarray) -> np.ndarray:
    """Each one moved onto `reference`, all in one box. A blurred image does not show its place."""
    side = max(max(each.shape) for each in (*kernels, reference)) + 4
    target, moved = scipy.fft.fft2(in_box(reference, (side, side))), []
    for kernel in kernels:
        kernel = in_box(kernel, (side, side))
        product = scipy.fft.fftshift(target * scipy.fft.fft2(kernel).conj())
        overlap = scipy.fft.ifft2(scipy.fft.ifftshift(in_box(product, (SUBPIXELS * side,) * 2)))
        shift = np.divide(np.unravel_index(overlap.real.argmax(), overlap.shape), SUBPIXELS)
        kernel = ndimage.shift(kernel, (shift + side / 2) % side - side / 2).clip(0)
        moved.append(kernel / kernel.sum())
    return np.array(moved)


def widths(kernel: np.ndarray) -> np.ndarray:
    """Its standard deviations along its narrowest and its widest direction, in pixels."""
    places = np.indices(kernel.shape).reshape(2, -1)
    moments = np.cov(places, aweights=kernel.ravel().clip(0), bias=True)
    return np.sqrt(np.linalg.eigvalsh(moments).clip(0))

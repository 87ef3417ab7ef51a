"""A kernel from a photograph's strong edges, from coarse to fine.

The likeliest sharp image is the blurred one itself, with a point for its kernel. A cartoon, which
pays for each edge whatever its height, has no such liking (Xu, Zheng and Jia, CVPR 2013). So the
cartoon of the data and the kernel that blurs it into the data are found in turn.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from glmimaging.blind import support
from glmimaging.blind.canvas import Canvas, adjoint_spectrum, gradient, power, transfer
from glmimaging.blind.photograph import Photograph

RATIO = math.sqrt(2)  # between two scales
COARSEST_SIDE, MOST_SCALES = 40, 9
WINDOW, WINDOWS = 256, 4
ROUNDS = 6  # at each scale
# The price of an edge falls from round to round. It is in units of the mean squared gradient at
# the coarsest scale, which the blur has hardly changed.
FIRST_PRICE, LAST_PRICE = 0.6, 0.04
PRICE_OF_NOISE = 2.0  # the least, in units of its variance
FIRST_COUPLING, LAST_COUPLING, COUPLING_GROWTH = 0.02, 3.0, 2.5
RIDGE = 3e-3
MARGIN = 2  # pixels by which the kernel may grow at each scale
FAINT = 0.04  # of the kernel's peak


class Search(NamedTuple):
    """Searches differ a little, so that they seldom go wrong together."""

    least_edge: float  # of the edges that the kernel is fitted to, in units of their price
    smoothing: float = 0.0  # of the kernel
    avoids_texture: bool = False


SEARCHES = Search(5.0), Search(12.0, 0.01), Search(2.0, avoids_texture=True), Search(1.0, 0.02)


def kernels_from_edges(photograph: Photograph, widest: int) -> list[np.ndarray]:
    """One for each search."""
    scales = min(int(math.log(photograph.side / COARSEST_SIDE, RATIO)) + 1, MOST_SCALES)
    scales = max(scales, 2)
    prices = np.geomspace(FIRST_PRICE, LAST_PRICE, scales * ROUNDS).reshape(scales, ROUNDS)
    kernels = [np.pad(np.outer([1, 3, 1], [1, 3, 1]) / 25, 2)] * len(SEARCHES)
    energy = None
    for scale, own_prices in zip(range(scales)[::-1], prices.tolist(), strict=True):
        windows = windows_for(photograph.reduced(RATIO**scale), kernels)
        energy = energy or sum(float(np.mean(np.diff(windows.values, axis=a) ** 2)) for a in (1, 2))
        for index, search in enumerate(SEARCHES):
            kernel = _at_one_scale(windows, kernels[index], search, own_prices, energy)
            most = max(round(widest / RATIO**scale), 7)
            kernel = support.tidied(kernel, 0.05, MARGIN, most)
            kernels[index] = support.enlarged(kernel, RATIO) if scale else kernel
    return kernels


def windows_for(photograph: Photograph, kernels: Sequence[np.ndarray]) -> Photograph:
    return photograph.best_windows(max(WINDOW, 4 * max(max(k.shape) for k in kernels)), WINDOWS)


def _at_one_scale(
    windows: Photograph, kernel: np.ndarray, search: Search, prices: list[float], energy: float
) -> np.ndarray:
    canvas = Canvas(windows, kernel.shape)
    # An edge counts if most of its blur is in sight.
    in_sight = ndimage.uniform_filter(windows.usable.astype(np.float32), kernel.shape, axes=(1, 2))
    counts = canvas.trust * canvas.placed(in_sight >= 0.9 * np.median(in_sight))
    for relative in prices:
        price = max(relative * energy, PRICE_OF_NOISE * windows.sigma**2)
        blur = transfer(kernel, canvas.shape)
        spectrum = _cartoon(canvas, blur, price, FIRST_COUPLING * relative)
        canvas.fill(canvas.picture(blur * spectrum))
        edges = gradient(canvas.picture(spectrum))
        edges *= counts * ((edges**2).sum(axis=0) > search.least_edge * price)
        if edges.any():
            kernel = _kernel_given(edges, canvas, kernel, blur, search)
    return kernel


def _cartoon(canvas: Canvas, blur: np.ndarray, price: float, coupling: float) -> np.ndarray:
    """Its spectrum, by half-quadratic splitting."""
    passed, pull, spectrum = power(blur), blur.conj() * canvas.spectrum, canvas.spectrum
    while coupling < LAST_COUPLING:
        edges = gradient(canvas.picture(spectrum))
        edges *= (edges**2).sum(axis=0) > price / coupling
        spectrum = pull + coupling * adjoint_spectrum(edges)
        spectrum *= 1 / (passed + coupling * canvas.laplacian)
        coupling *= COUPLING_GROWTH
    return spectrum


def _kernel_given(
    edges: np.ndarray, canvas: Canvas, kernel: np.ndarray, blur: np.ndarray, search: Search
) -> np.ndarray:
    sharp, blurred = scipy.fft.rfft2(edges), gradient(canvas.data)
    if search.avoids_texture:
        predicted = canvas.picture(sharp * blur)
        misfit = ((blurred - predicted) ** 2).sum(axis=0)
        misfit = ndimage.uniform_filter(misfit, max(kernel.shape), axes=(1, 2))
        weights, heights = 1 / (misfit + misfit.mean() / 2), (edges**2).sum(axis=0)
        weights *= heights.sum() / (weights * heights).sum()
        blurred = predicted + weights * (blurred - predicted)
    total = float((edges**2).sum())
    curvature = power(sharp).sum(axis=(0, 1)) + search.smoothing * total * canvas.laplacian
    pull = (sharp.conj() * scipy.fft.rfft2(blurred)).sum(axis=(0, 1))
    curvature, pull = canvas.picture(curvature), canvas.picture(pull)
    kernel = support.most_likely(curvature, pull, RIDGE * total, kernel)
    kernel = kernel * (kernel > FAINT * kernel.max())
    return np.asarray(kernel / kernel.sum())

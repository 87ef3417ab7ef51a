"""Point spread functions as they are measured: on an offset, off centre and in counts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging.instruments.summaries import level_and_noise

SHORTEST_SIDE = 7  # of a kernel whose rim can be told from its peak
KEPT_SHARE = 0.999  # of the sum, along each axis, when the kernel is cropped
CLEAR_SIGNAL = 4.0  # standard deviations of the smoothed noise
LEAST_LIKENESS = 0.9  # the correlation of a spot with the Gaussian that has its moments


def prepare_psf(psf: Any, *, centre: bool = True) -> np.ndarray:
    """A kernel from a measured point spread function, such as an image of a bead or a star.

    A flat offset is removed, with the noise around the spot. The spot is centred, the empty margins
    are cropped, and the sum becomes one.

    Parameters
    ----------
    psf : array
        With any number of axes. NaN counts as background.
    centre : bool
        Whether to move a spot's peak to index ``size // 2``, if it is more than half a pixel away.
        The trail of a moving camera has no such peak and is never moved.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> bead = 100 + 9000 * np.pad(gi.gaussian_kernel(1.0), ((3, 12), (9, 6)))
    >>> kernel = gi.instruments.prepare_psf(bead)
    >>> kernel.shape, round(float(kernel[3, 3]), 3)
    ((7, 7), 0.159)
    """
    kernel = validation.numeric_array("psf", psf).astype(np.float64)
    if kernel.ndim == 0 or np.isnan(kernel).all():
        raise ValueError("psf must be an array that holds numbers")
    kernel[np.isnan(kernel)] = np.nanmedian(kernel)
    validation.require_finite("psf", kernel)
    if is_wrapped(kernel - np.median(kernel)):
        kernel = np.fft.fftshift(kernel)
    kernel = _without_background(kernel)
    if not kernel.sum() > 1e-6 * np.abs(kernel).sum():
        raise ValueError(f"psf must have a positive sum, got {kernel.sum():.3g}")
    kernel = cropped(_centred(kernel) if centre else kernel)
    return kernel / kernel.sum()


def resampled(kernel: np.ndarray, ratios: Sequence[float]) -> np.ndarray:
    """On pixels `ratios` times as wide along each axis. Each gets the light that falls on it."""
    from scipy.interpolate import PchipInterpolator

    for axis, ratio in enumerate(ratios):
        size = kernel.shape[axis]
        if size == 1 or ratio == 1:
            continue
        edges = np.arange(size + 1) - size // 2 - 0.5
        light = np.insert(np.cumsum(kernel, axis), 0, 0, axis)
        reach = math.ceil(-edges[0] / ratio - 0.5)
        new_edges = ratio * (np.arange(2 * reach + 2) - reach - 0.5)
        within = PchipInterpolator(edges, light, axis)(new_edges.clip(edges[0], edges[-1]))
        kernel = np.diff(within, axis=axis)
    kernel = cropped(kernel)
    return kernel / kernel.sum()


def stacked(kernels: Sequence[np.ndarray]) -> np.ndarray:
    """Along a new first axis, with zeros around the smaller ones."""
    if len({kernel.ndim for kernel in kernels}) != 1:
        shapes = ", ".join(str(kernel.shape) for kernel in kernels)
        raise ValueError(
            f"the kernels must have one number of axes, but their shapes are [{shapes}]"
        )
    sides = np.max([kernel.shape for kernel in kernels], axis=0)
    sides += (sides % 2 == 0) & np.any([kernel.shape != sides for kernel in kernels], axis=0)
    befores = [sides // 2 - np.floor_divide(kernel.shape, 2) for kernel in kernels]
    pairs = zip(kernels, befores, strict=True)
    return np.stack([np.pad(k, np.stack([b, sides - b - k.shape], 1)) for k, b in pairs])


def _without_background(kernel: np.ndarray) -> np.ndarray:
    """Noise that was merely clipped at zero would leave an offset of its own."""
    from scipy import ndimage

    if max(kernel.shape) < SHORTEST_SIDE:
        return kernel
    offset, (level, noise) = flat_offset(kernel), level_and_noise(rim(kernel))
    was_subtracted = abs(level) < noise and np.mean(rim(kernel) < 0) > 0.2
    if not (offset or was_subtracted):
        return kernel
    kernel = kernel - level
    smooth = ndimage.gaussian_filter(kernel, 1.0)
    least = CLEAR_SIGNAL * noise / (2 * np.sqrt(np.pi)) ** (kernel.ndim / 2)
    regions = ndimage.label(smooth > least, np.ones((3,) * kernel.ndim))[0]
    # Specks of noise, hot pixels and fainter neighbours each hold little of the light.
    light = np.bincount(regions.ravel(), kernel.ravel())
    light[0] = 0
    is_spot = ndimage.binary_dilation((light > 0.2 * light.max())[regions])
    return np.where(is_spot, np.maximum(kernel, 0), 0)


def _centred(kernel: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    shift = shift_of_spot(kernel)
    if shift is None or np.abs(shift).max() < 0.51:
        return kernel
    whole = np.rint(shift).astype(int)
    padded = np.pad(kernel, [(abs(each) + 1,) * 2 for each in whole])
    moved = np.roll(padded, -whole, range(kernel.ndim))
    if np.abs(shift - whole).max() < 0.1:
        return moved
    return np.maximum(ndimage.shift(moved, whole - shift, order=3), min(kernel.min(), 0))


def shift_of_spot(kernel: np.ndarray) -> np.ndarray | None:
    """How far the core of any compact spot lies from index ``size // 2``."""
    core = np.maximum(kernel - 0.1 * kernel.max(), 0).ravel()
    places = np.array(np.unravel_index(np.flatnonzero(core), kernel.shape))
    core = core[core > 0]
    middle = np.average(places, axis=1, weights=core)
    offsets = places - middle[:, None]
    moments = (offsets * core) @ offsets.T / core.sum() + np.eye(kernel.ndim) / 12
    bell = np.exp(-0.5 * np.sum(offsets * np.linalg.solve(moments, offsets), axis=0))
    bell_norm = max(np.linalg.norm(bell), np.linalg.det(np.pi * moments) ** 0.25)
    widths = np.linalg.eigvalsh(moments[-2:, -2:])
    is_spot = bell @ core > LEAST_LIKENESS * bell_norm * np.linalg.norm(core)
    return (
        middle - np.array(kernel.shape) // 2 if is_spot and widths[0] > 0.2 * widths[-1] else None
    )


def cropped(kernel: np.ndarray) -> np.ndarray:
    """Equally on both sides of the centre, so that nothing moves."""
    for axis, size in enumerate(kernel.shape):
        profile = np.abs(np.moveaxis(kernel, axis, 0)).reshape(size, -1).sum(axis=1)
        within = np.cumsum(np.bincount(np.abs(np.arange(size) - size // 2), profile))
        reach = int(np.searchsorted(within, KEPT_SHARE * within[-1]))
        if 2 * reach + 1 < size:
            kernel = kernel.take(range(size // 2 - reach, size // 2 + reach + 1), axis)
    return kernel


def rim(kernel: np.ndarray, depth: int = 0) -> np.ndarray:
    """The entries that lie `depth` inside the border, along the axes that are long enough."""
    distances = [
        np.minimum(np.arange(size), np.arange(size)[::-1]) + size * (size < SHORTEST_SIDE) * 99
        for size in kernel.shape
    ]
    return kernel[np.minimum.reduce(np.meshgrid(*distances, indexing="ij")) == depth]


def flat_offset(kernel: np.ndarray) -> float:
    """The level on which a clear peak stands, or zero if the rim still falls, as a tail does."""
    if max(kernel.shape) < SHORTEST_SIDE:
        return 0.0
    (level, noise), inner = level_and_noise(rim(kernel)), np.median(rim(kernel, 1))
    is_flat = abs(inner - level) < 0.05 * level and noise < 0.3 * level
    return level if is_flat and kernel.max() - level > max(10 * noise, 0.2 * level) else 0.0


def is_wrapped(kernel: np.ndarray) -> bool:
    """Whether the peak is at index 0 and goes on at the far end, as an FFT would have it."""
    long_axes = [axis for axis, size in enumerate(kernel.shape) if size >= SHORTEST_SIDE]
    if not long_axes or kernel.flat[0] < kernel.max() or kernel.max() <= 0:
        return False
    profiles = (np.abs(np.moveaxis(kernel, a, 0)).reshape(kernel.shape[a], -1) for a in long_axes)
    sums = (profile.sum(axis=1) for profile in profiles)
    return all(each[-1] > 10 * each[len(each) // 2] for each in sums)


def shift_of_round_peak(kernel: np.ndarray) -> np.ndarray | None:
    """How far a symmetric spot lies from index ``size // 2``. None for any other shape.

    The trail of a shaking or moving camera has no centre that it ought to keep to.
    """
    from scipy import ndimage

    spot = np.maximum(kernel - 0.05 * kernel.max(), 0)
    if kernel.ndim < 2 or kernel.min() < -0.1 * kernel.max() or np.count_nonzero(spot) < 5:
        return None
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1)
    centre = np.average(places, axis=1, weights=spot.ravel())
    # A microscope's spot is longer along the first of three axes.
    widths = np.linalg.eigvalsh(np.cov(places[-2:], aweights=spot.ravel(), ddof=0))
    mirrored = ndimage.map_coordinates(spot, 2 * centre[:, None] - places, order=1)
    is_symmetric = np.linalg.norm(mirrored - spot.ravel()) < 0.2 * np.linalg.norm(spot)
    is_round = widths[0] > 0.5 * widths[1]
    return centre - np.array(kernel.shape) // 2 if is_symmetric and is_round else None

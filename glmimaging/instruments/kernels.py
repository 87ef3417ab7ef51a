"""The usual blur kernels. Each sums to one and has odd sides, so that it shifts nothing."""

import math

import numpy as np

from glmimaging._base import limits, validation

SUBPIXELS = 16


def gaussian_kernel(std: float, *, ndim: int = 2) -> np.ndarray:
    """The kernel of ``scipy.ndimage.gaussian_filter``, which ends four `std` from its centre.

    Parameters
    ----------
    std : float
        In pixels.
    ndim : int
        The number of axes.
    """
    std = validation.positive_number("std", std)
    limits.at_most("ndim", validation.integer("ndim", ndim), limits.KERNEL_AXES)
    widest = (int(limits.KERNEL_ENTRIES ** (1 / ndim)) - 1) // 2
    limits.at_most(f"std of a {ndim}-D Gaussian kernel", std, widest / 4)
    radius = int(4 * std + 0.5)
    offsets = np.ix_(*[np.arange(-radius, radius + 1)] * ndim)
    kernel = np.exp(-0.5 * sum((offset / std) ** 2 for offset in offsets))
    return kernel / kernel.sum()


def disk_kernel(radius: float) -> np.ndarray:
    """Defocus: each pixel's share of a disk.

    Parameters
    ----------
    radius : float
        In pixels.
    """
    radius = max(validation.positive_number("radius", radius), 0.5)
    limits.at_most("radius of a disk kernel", radius, limits.KERNEL_REACH)
    side = 2 * math.ceil(radius - 0.5) + 1
    points = (np.arange(side * SUBPIXELS) + 0.5) / SUBPIXELS - side / 2
    # Each row of points crosses the disk in one run, whose overlap with every pixel is counted.
    firsts = np.searchsorted(points, -np.sqrt(np.maximum(radius**2 - points**2, 0)))
    edges = np.arange(side + 1) * SUBPIXELS
    strips = firsts.reshape(side, SUBPIXELS, 1)
    kernel = np.array([np.diff(edges.clip(s, len(points) - s)).sum(axis=0) for s in strips])
    return kernel / kernel.sum()


def motion_kernel(length: float, angle: float = 0.0) -> np.ndarray:
    """Steady motion: each pixel's share of a straight line.

    Parameters
    ----------
    length : float
        In pixels.
    angle : float
        In degrees, anticlockwise from the horizontal as the image is shown.
    """
    length = validation.positive_number("length", length)
    limits.at_most("length of a motion kernel", length, limits.KERNEL_REACH)
    radians = math.radians(float(validation.finite_array("angle", angle)))
    count = 2 * SUBPIXELS * math.ceil(length)
    along = (np.arange(count) - (count - 1) / 2) * length / count
    pixels = np.rint(np.outer([-math.sin(radians), math.cos(radians)], along)).astype(int)
    centre = pixels.max(axis=1)
    kernel = np.zeros(2 * centre + 1)
    np.add.at(kernel, tuple(pixels + centre[:, None]), 1 / count)
    return kernel

"""The usual masks. Each is True where something is observed."""

import math

import numpy as np

from glmimaging._base import limits, validation
from glmimaging._base.arrays import Shape

CENTRAL_SHARE = 1 / 3  # of the columns that a Cartesian mask keeps


def random_mask(shape: Shape, observed: float, *, seed: int | None = None) -> np.ndarray:
    """Pixels chosen at random, for inpainting.

    Parameters
    ----------
    shape : tuple of int
    observed : float
        The share of pixels to keep, between 0 and 1.
    seed : int, optional
    """
    mask = np.zeros(_checked_shape(shape), bool)
    count = max(1, round(validation.probability("observed", observed) * mask.size))
    mask.flat[_generator(seed).choice(mask.size, count, replace=False)] = True
    return mask


def dct_mask(shape: Shape, *, seed: int | None = None) -> np.ndarray:
    """The paper's mask: it keeps the lowest third of each axis and three quarters of the rest.

    Parameters
    ----------
    shape : tuple of int
    seed : int, optional
    """
    shape = _checked_shape(shape)
    is_high = np.ones(shape, bool)
    is_high[tuple(slice(-(-size // 3)) for size in shape)] = False
    high = np.flatnonzero(is_high)
    mask = np.ones(shape, bool)
    mask.flat[_generator(seed).choice(high, round(high.size / 4), replace=False)] = False
    return mask


def cartesian_mask(shape: Shape, acceleration: float, *, seed: int | None = None) -> np.ndarray:
    """Whole columns of centred k-space, for MRI.

    A third of them are the central ones. The rest are drawn at random, with a chance that falls as
    the inverse of their distance from the centre.

    Parameters
    ----------
    shape : tuple of int
    acceleration : float
        One column in this many is kept.
    seed : int, optional
    """
    mask = np.zeros(_checked_shape(shape), bool)
    if validation.positive_number("acceleration", acceleration) < 1:
        raise ValueError(f"acceleration must be at least 1, such as 4, got {acceleration:g}")
    distance = np.abs(np.arange(mask.shape[-1]) - mask.shape[-1] // 2)
    count = max(1, round(len(distance) / acceleration))
    central, outer = np.split(np.argsort(distance, stable=True), [math.ceil(CENTRAL_SHARE * count)])
    mask[..., central] = True
    if count > len(central):
        chances = 1 / distance[outer] / np.sum(1 / distance[outer])
        mask[..., _generator(seed).choice(outer, count - len(central), False, chances)] = True
    return mask


def radial_mask(shape: Shape, spokes: int) -> np.ndarray:
    """Evenly spread lines through the centre of k-space, rounded to the grid, for MRI.

    Parameters
    ----------
    shape : tuple of two int
    spokes : int
        The number of lines.
    """
    mask = np.zeros(_checked_shape(shape), bool)
    if mask.ndim != 2:
        raise ValueError(f"shape must have two axes, got {mask.shape}")
    limits.at_most("spokes", validation.integer("spokes", spokes), limits.SPOKES)
    angles = np.linspace(0, np.pi, spokes, endpoint=False)
    steps = np.array([np.sin(angles), np.cos(angles)]) * np.reshape(mask.shape, (2, 1))
    steps /= np.abs(steps).max(axis=0)
    along = np.arange(-max(mask.shape), max(mask.shape))
    for step in steps.T:
        rows, columns = np.rint(step[:, None] * along).astype(int)
        rows, columns = rows + mask.shape[0] // 2, columns + mask.shape[1] // 2
        inside = (rows >= 0) & (rows < mask.shape[0]) & (columns >= 0) & (columns < mask.shape[1])
        mask[rows[inside], columns[inside]] = True
    return mask


def _checked_shape(shape: Shape) -> Shape:
    shape = validation.shape_tuple("shape", shape)
    limits.at_most("the product of a mask's shape", math.prod(shape), limits.MASK_ENTRIES)
    return shape


def _generator(seed: int | None) -> np.random.Generator:
    # A stream of its own, since users often simulate their noise with the same seed.
    return np.random.default_rng([validation.seed_or_fresh(seed), 1])

"""The surroundings of each region, whose mean is its background."""

from typing import Any

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

from glmimaging._base.arrays import Shape

GAP, WIDTH = 2.0, 4.0  # in pixels, or half the region's radius if that is more
FAINT = 0.01  # of a map's greatest weight: where its region ends
WIDENINGS = (1, 2, 4)  # tried in turn for a region that others crowd round


def rings(weights: csr_array, shape: Shape, steps: np.ndarray, wanted: np.ndarray) -> csr_array:
    """Weights that sum to one for each `wanted` row, or to none if other regions leave no room.

    `steps` are the sizes of a pixel, of which the least is 1. They are infinite along time.
    """
    rows = zip(weights.indptr[:-1], weights.indptr[1:], strict=True)
    regions = [_support(weights.indices[a:b], weights.data[a:b]) for a, b in rows]
    taken = np.zeros(shape, bool)
    taken.ravel()[np.concatenate(regions)] = True
    is_free = ~ndimage.maximum_filter(taken, 2 * (GAP // steps).astype(int) + 1)
    found = [
        _ring(np.array(np.unravel_index(region, shape)), is_free, steps)
        if is_wanted
        else region[:0]
        for region, is_wanted in zip(regions, wanted, strict=True)
    ]
    sizes = np.array([len(ring) for ring in found])
    entries = np.repeat(1 / np.maximum(sizes, 1), sizes)
    return csr_array((entries, np.concatenate(found), np.r_[0, sizes.cumsum()]), weights.shape)


def farthest(pixels: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """How far along each axis the labels may matter to the rings of regions of so many `pixels`."""
    reach = _reach(_half_radius(pixels, steps), WIDENINGS[-1]) + GAP
    return np.asarray(reach // steps[:, None]).astype(int)


def _half_radius(pixels: Any, steps: np.ndarray) -> Any:
    in_space = steps[np.isfinite(steps)]
    return (pixels * in_space.prod()) ** (1 / len(in_space)) / 4


def _reach(half_radius: Any, widening: int) -> Any:
    return np.maximum(GAP, half_radius) + widening * np.maximum(WIDTH, half_radius)


def _support(pixels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return pixels[np.abs(weights) >= FAINT * np.abs(weights).max()]


def _ring(places: np.ndarray, is_free: np.ndarray, steps: np.ndarray) -> np.ndarray:
    half_radius = _half_radius(places.shape[1], steps)
    gap = max(GAP, half_radius)
    for widening in WIDENINGS:
        reach = _reach(half_radius, widening)
        margin = (reach // steps).astype(int)
        first = np.maximum(places.min(axis=1) - margin, 0)
        free = is_free[tuple(map(slice, first, places.max(axis=1) + margin + 1))]
        outside = np.ones(free.shape, bool)
        outside[tuple(places - first[:, None])] = False
        distance = ndimage.distance_transform_edt(outside, np.minimum(steps, reach + 1))
        ring = np.array(np.nonzero(free & (distance > gap) & (distance <= reach)))
        if ring.shape[1] >= places.shape[1]:
            break
    return np.ravel_multi_index(tuple(ring + first[:, None]), is_free.shape)

"""Sorting regions into a few groups, in each of which they lie far apart."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from glmimaging._base.arrays import Shape

GROUPS = 8  # unless more regions than that overlap
NEIGHBOURS = 32


def far_apart(weights: csr_array, shape: Shape) -> np.ndarray:
    """The group of each row. Rows that share a pixel never share a group."""
    count = weights.shape[0]
    if count <= GROUPS:
        return np.arange(count)
    support = (weights != 0).astype(np.float32)
    overlaps = (support @ support.T).tocsr()
    places = np.unravel_index(support.indices, shape)
    totals = np.stack([np.add.reduceat(place, support.indptr[:-1]) for place in places], axis=1)
    centres = totals / np.diff(support.indptr)[:, None]
    distances, neighbours = KDTree(centres).query(centres, min(NEIGHBOURS, count))
    closeness = 1 / (1 + distances) ** 3

    # Group 0 holds the rows that are still to be placed.
    groups, most = np.zeros(count, int), GROUPS
    for row in range(count):
        crowding = np.bincount(groups[neighbours[row]], closeness[row], most + 2)
        crowding[groups[overlaps.indices[overlaps.indptr[row] : overlaps.indptr[row + 1]]]] = np.inf
        crowding[most + 1] = np.finfo(float).max  # a new group is the last resort
        groups[row] = crowding.argmin()
        most = max(most, groups[row])
    return groups - 1

"""Values that stand for no measurement: markers, and the padding around a frame."""

import numpy as np

from glmimaging.observation.observation import Observation

FAR = 20  # times the span of all other values, for a marker
MOST_MARKERS = 3  # different ones at each end
RARE = 0.1  # a share of a line of pixels


def blanks_in(observation: Observation) -> np.ndarray:
    """Of data that is pictures plus noise."""
    shape = observation.values.shape
    planes, observed = (a.reshape(-1, *shape[-2:]) for a in (observation.values, observation.mask))
    blanks = np.zeros(planes.shape, bool)
    for plane, seen, blank in zip(planes, observed, blanks, strict=True):
        blank |= _padding(plane)
        counted = plane[seen & ~blank]
        if counted.size:
            blank |= (plane > _limit(counted)) | (plane < -_limit(-counted))
    return blanks.reshape(shape) & observation.observed


def _limit(values: np.ndarray) -> float:
    """The greatest value that is no marker."""
    low, limit = np.median(values[:: 1 + len(values) // 2**16]), float(values.max())
    top = limit
    for _ in range(MOST_MARKERS):
        below = float(values.max(initial=-np.inf, where=values < top))
        # Among a few distinct values, as in a drawing or in faint counts, no gap means anything.
        if below > low and top - below > FAR * (below - low) and np.mean(values == low) < 0.5:
            limit = below
        top = below
    return limit


def _padding(plane: np.ndarray) -> np.ndarray:
    """Whole rows and columns of one value at the edges, which the noisy picture inside lacks.

    The margin of a clean page and a ground that is clipped have their value inside too.
    """
    padding = np.zeros(plane.shape, bool)
    for value in {plane[0, 0], plane[-1, -1]}:
        differs = plane != value
        rows, columns = (np.flatnonzero(differs.any(axis)) for axis in (1, 0))
        if len(rows) < 2 or len(columns) < 2:
            continue
        box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        inside = plane[box]
        if inside.size == plane.size:
            continue
        rim = np.concatenate([inside[0], inside[-1], inside[:, 0], inside[:, -1]])
        if np.mean(rim == value) < RARE and np.mean(np.diff(rim) == 0) < 0.5:
            outside = np.ones(plane.shape, bool)
            outside[box] = False
            padding |= outside
    return padding

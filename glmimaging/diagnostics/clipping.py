"""Data that piles up at its lowest or its highest value."""

import math
from typing import Any, NamedTuple

import numpy as np

FEWEST_CLIPPED = 3


class Clipping(NamedTuple):
    """Each value is None if nothing piles up there. The shares are of the observed data."""

    floor: float | None
    ceiling: float | None
    share_at_floor: float
    share_at_ceiling: float

    @property
    def share(self) -> float:
        return self.share_at_floor + self.share_at_ceiling

    def is_clipped(self, y: np.ndarray) -> np.ndarray:
        found = np.zeros(y.shape, bool)
        for limit in (self.floor, self.ceiling):
            if limit is not None:
                found |= y == limit
        return found


def find_clipping(y: np.ndarray, observed: np.ndarray) -> Clipping | None:
    """Noise thins out towards its extremes, so an extreme value that is common was clipped."""
    values = y if observed.all() else y[np.broadcast_to(observed, y.shape)]
    low, high = float(values.min()), float(values.max())
    at_floor, at_ceiling = _piled_at(values, low, np.min), _piled_at(values, high, np.max)
    if not at_floor + at_ceiling:
        return None
    return Clipping(
        low if at_floor else None,
        high if at_ceiling else None,
        at_floor / values.size,
        at_ceiling / values.size,
    )


def _piled_at(values: np.ndarray, limit: float, extreme: Any) -> int:
    """How many values equal `limit`, or 0 if the next value in is about as common."""
    is_inside = values != limit
    count = values.size - int(np.count_nonzero(is_inside))
    if count < FEWEST_CLIPPED or count == values.size:
        return 0
    nearest = extreme(values, where=is_inside, initial=values.flat[is_inside.argmax()])
    beside = np.count_nonzero(values == nearest)
    return count if count > beside + math.sqrt(count + beside) - 1 else 0

"""Values that the data holds far more often than noise would allow: clipped or blank ones."""

import math
from typing import NamedTuple

import numpy as np

FEWEST_CLIPPED = 3
BLANK_EXCESS = 5  # times as common as the nearest other value
IMPULSE = 5.0  # times the noise, from every neighbour


class Clipping(NamedTuple):
    shares: dict[float, float]  # of the observed data, by value
    ceiling: float | None = None  # the greatest of the data, if it is one of those values
    may_be_dark: bool = False  # whether the least is one of them, in data of whole numbers

    @property
    def share(self) -> float:
        return sum(self.shares.values())

    def is_clipped(self, y: np.ndarray) -> np.ndarray:
        return np.logical_or.reduce([y == value for value in self.shares])

    def is_scattered(self, y: np.ndarray) -> bool:
        """Whether most of the values stand alone, as salt and pepper do."""
        clipped = self.is_clipped(y)
        repeated = clipped[..., 1:] & (y[..., 1:] == y[..., :-1])
        return bool(2 * np.count_nonzero(repeated) < np.count_nonzero(clipped))

    def surroundings(
        self, y: np.ndarray, place: tuple[np.ndarray, ...], axes: int, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which entries at `place` are clipped or beside one that is, and which are impulses.

        Neighbours lie along the last `axes` axes, and `levels` are those of the noise at `place`.
        """
        values = y[place]
        is_near, is_impulse = self.is_clipped(values), self.is_clipped(values)
        for axis in range(y.ndim - axes, y.ndim):
            for step in (-1, 1) if y.shape[axis] > 1 else ():
                moved = (place[axis] + step) % y.shape[axis]
                beside = y[*place[:axis], moved, *place[axis + 1 :]]
                is_near |= self.is_clipped(beside)
                is_impulse &= np.abs(beside - values) > IMPULSE * levels
        return is_near, is_impulse


def find_clipping(y: np.ndarray, observed: np.ndarray, *, counts: bool = False) -> Clipping | None:
    """Noise thins out towards its extremes, so an extreme value that is common was clipped.

    Zero is suspect wherever it lies, since it is what fills holes and padding. But `counts` of
    photons pile up in the dark by themselves, so then only the greatest value is.
    """
    values = y if observed.all() else y[np.broadcast_to(observed, y.shape)]
    if not values.size:
        return None
    least, greatest = float(values.min()), float(values.max())
    suspects = {greatest: 1} if counts else {0.0: BLANK_EXCESS, least: 1, greatest: 1}
    piles = {value: _pile(values, value, excess) for value, excess in sorted(suspects.items())}
    shares = {value: count / values.size for value, count in piles.items() if count}
    if not shares:
        return None
    may_be_dark = least in shares and least >= 0 and not (values % 1).any()
    return Clipping(shares, greatest if greatest in shares else None, may_be_dark)


def _pile(values: np.ndarray, value: float, excess: float) -> int:
    """How many values equal `value`, if clearly more than `excess` times those of the next."""
    count = int(np.count_nonzero(values == value))
    if count < FEWEST_CLIPPED or count == values.size:
        return 0
    below = values.max(where=values < value, initial=-math.inf)
    above = values.min(where=values > value, initial=math.inf)
    beside = max(np.count_nonzero(values == each) for each in (below, above))
    return count if count > excess * beside + math.sqrt(count + beside) - 1 else 0

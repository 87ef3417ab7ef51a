"""Draws as the sampler made them, with the map to the user's units."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from glmimaging import diagnostics
from glmimaging.diagnostics.scale_reduction import MIN_DRAWS

BATCH_VALUES = 2**20
MIN_DRAWS_FOR_AUTOCORRELATION = 10  # with fewer, Geyer's rule counts no lag at all


class Units(NamedTuple):
    """A sampler's value v is ``offset + scale * v`` to the user, in the precision `dtype`.

    Samplers work near zero, so single precision there loses nothing to a large offset. A complex
    image is sampled as two real ones, along a first axis of length two.
    """

    scale: float = 1.0
    offset: float = 0.0
    dtype: str = "float64"
    is_complex: bool = False

    def convert(self, batch: np.ndarray) -> np.ndarray:
        values = np.multiply(batch, self.scale, dtype=self.dtype)
        values += self.offset
        return values[:, 0] + 1j * values[:, 1] if self.is_complex else values


class Draws(NamedTuple):
    raw: np.ndarray  # (chains, most draws, ...); the shorter chains' last entry is unused
    counts: np.ndarray  # of each chain
    units: Units

    def values(self, index: slice | np.ndarray = slice(None)) -> np.ndarray:
        """In the user's units. Draws are numbered chain after chain."""
        rows = self.raw.reshape(-1, *self.raw.shape[2:])
        used = np.flatnonzero(np.arange(self.raw.shape[1]) < self.counts[:, None])
        return self.units.convert(rows[index] if len(used) == len(rows) else rows[used[index]])

    def batches(self) -> Iterator[np.ndarray]:
        """`values`, a few draws at a time, so that they are never all copied."""
        length = max(1, BATCH_VALUES // self.raw[0, 0].size)
        starts = range(0, int(self.counts.sum()), length)
        return (self.values(slice(first, first + length)) for first in starts)

    @property
    def nbytes(self) -> int:
        return self.raw.nbytes

    def ess(self) -> np.ndarray:
        draws = int(self.counts.min())
        if draws < MIN_DRAWS:
            sizes = np.full(self.raw.shape[2:], np.nan)
        elif draws < MIN_DRAWS_FOR_AUTOCORRELATION:
            # From the spread between half-chains instead: total variance over that of their means.
            half, squared = draws // 2, diagnostics.rhat(self.raw[:, :draws]) ** 2
            sizes = self.counts.sum() * squared / np.maximum(half * (squared - 1) + 1, squared)
        else:
            sizes = diagnostics.ess(self.raw[:, :draws])
        return (sizes.min(axis=0) if self.units.is_complex else sizes).astype(self.units.dtype)


class DrawsOnDemand(NamedTuple):
    """Independent draws, each made anew from its number whenever it is asked for."""

    make: Callable[[int], np.ndarray]
    counts: np.ndarray  # of the one chain
    nbytes: int = 0

    def values(self, index: slice | np.ndarray = slice(None)) -> np.ndarray:
        first, *others = np.arange(self.counts.sum())[index].tolist()
        draw = self.make(first)
        values = np.empty((1 + len(others), *draw.shape), draw.dtype)
        values[0] = draw
        for place, number in enumerate(others, 1):
            values[place] = self.make(number)
        return values

    def batches(self) -> Iterator[np.ndarray]:
        return (self.make(number)[None] for number in range(self.counts.sum()))

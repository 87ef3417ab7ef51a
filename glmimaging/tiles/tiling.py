"""How an image is cut into tiles, and how their results fade into each other."""

import itertools
import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging._base.boxes import Box

LEAST_FADED = 8  # a narrower margin has no room for a fade


@dataclass(frozen=True)
class Tiling:
    """Each tile owns a box of the size `core`, and is restored with `margins` around that.

    Tiles are numbered in the order of their corners.
    """

    shape: Shape
    core: Shape
    margins: Shape

    @property
    def counts(self) -> Shape:
        return tuple(-(-size // step) for size, step in zip(self.shape, self.core, strict=True))

    @property
    def fades(self) -> Shape:
        """How far from a cut both tiles count. Beyond, a tile is too near its own edge."""
        pairs = zip(self.margins, self.core, strict=True)
        return tuple(min(3 * m // 4, step // 2) * (m >= LEAST_FADED) for m, step in pairs)

    @property
    def most_values(self) -> int:
        """In one tile with its margins, at most."""
        axes = zip(self.core, self.margins, self.counts, strict=True)
        return math.prod(step + margin * min(count - 1, 2) for step, margin, count in axes)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def own(self, number: int) -> Box:
        places = np.unravel_index(number, self.counts)
        return tuple(
            slice(int(place) * step, min((int(place) + 1) * step, size))
            for place, step, size in zip(places, self.core, self.shape, strict=True)
        )

    def wide(self, number: int) -> Box:
        return self.grown(self.own(number), self.margins)

    def grown(self, box: Box, by: Shape) -> Box:
        return tuple(
            slice(max(span.start - more, 0), min(span.stop + more, size))
            for span, more, size in zip(box, by, self.shape, strict=True)
        )

    def owners(self, box: Box) -> list[int]:
        """The tiles that own a part of `box`."""
        places = (
            range(span.start // step, (span.stop - 1) // step + 1)
            for span, step in zip(box, self.core, strict=True)
        )
        return [int(np.ravel_multi_index(each, self.counts)) for each in itertools.product(*places)]

    def owner_of(self, places: np.ndarray) -> np.ndarray:
        """The tile of each pixel, whose indices are a column of `places`."""
        corners = places // np.array(self.core)[:, None]
        return np.asarray(np.ravel_multi_index(tuple(corners), self.counts))

    def neighbourhood(self, number: int) -> list[int]:
        """The tiles whose results count in this one's own box, itself included."""
        return self.owners(self.grown(self.own(number), self.fades))

    def weights(self, number: int, box: Box) -> np.ndarray:
        """Of a tile's result in `box`, against which they broadcast. All tiles' sum to one."""
        lines = []
        for own, span, fade, size in zip(
            self.own(number), box, self.fades, self.shape, strict=True
        ):
            centres, line = np.arange(span.start, span.stop) + 0.5, np.ones(1)
            if fade and own.start > 0:
                line = line * _ramp((centres - own.start) / fade)
            if fade and own.stop < size:
                line = line * _ramp((own.stop - centres) / fade)
            lines.append(line)
        return np.asarray(reduce(np.multiply.outer, lines))

    def of(self, shape: Shape) -> "Tiling":
        """The same tiles of an array that is finer or coarser, or unlike where it is not cut."""
        core, margins = list(shape), [0] * len(shape)
        for axis in (axis for axis, count in enumerate(self.counts) if count > 1):
            core[axis] = self.core[axis] * shape[axis] // self.shape[axis]
            margins[axis] = self.margins[axis] * shape[axis] // self.shape[axis]
        return Tiling(tuple(shape), tuple(core), tuple(margins))


def _ramp(distance: np.ndarray) -> np.ndarray:
    """From 0 at -1 to 1 at 1, with no kink at either."""
    return np.asarray((1 + np.sin(np.pi / 2 * distance.clip(-1, 1))) / 2)

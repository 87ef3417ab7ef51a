"""Where an image's pixels lie, and the header that says so in its own format."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from glmimaging.image.folding import SPACE
from glmimaging.image.units import standard_unit


class Move(NamedTuple):
    """Along one axis, the pixel i of the file lies at i * factor + shift in a result."""

    factor: int = 1
    shift: float = 0.0


@dataclass(frozen=True)
class Native:
    """What it takes to write a result in the format that the input had."""

    format: str
    header: Any
    stored_axes: tuple[int, ...]  # for each axis of the data, its position in the stored array
    starts: tuple[int, ...]  # for each stored axis, where the part that was taken begins
    factor: int = 1  # the result's pixels are this many times as fine,
    centres: tuple[float, ...] = ()  # and the first old one lies here along each axis of space
    tables: tuple[Any, ...] = ()  # that the header refers to

    @classmethod
    def of(cls, format: str, header: Any, ndim: int) -> "Native":
        return cls(format, header, tuple(range(ndim)), (0,) * ndim)

    def moves(self, axes: str) -> list[Move]:
        """For each stored axis. `axes` are the letters of the data."""
        space = [at for at, letter in zip(self.stored_axes, axes, strict=True) if letter in SPACE]
        centres = dict(zip(space, self.centres, strict=False))
        factors = [self.factor if axis in centres else 1 for axis in range(len(self.starts))]
        return [
            Move(factor, centres.get(axis, 0.0) - start * factor)
            for axis, (factor, start) in enumerate(zip(factors, self.starts, strict=True))
        ]

    def as_stored(self, values: np.ndarray) -> np.ndarray:
        """`values` in the file's order of axes, with those of length 1 that were left out."""
        values = values.transpose(np.argsort(self.stored_axes))
        return np.expand_dims(values, sorted({*range(len(self.starts))} - {*self.stored_axes}))

    def box_as_stored(self, box: tuple[slice, ...]) -> tuple[slice, ...]:
        spans = dict(zip(self.stored_axes, box, strict=True))
        return tuple(spans.get(axis, slice(0, 1)) for axis in range(len(self.starts)))


@dataclass(frozen=True)
class Geometry:
    """The size of a pixel along each axis of space, and the header that places the pixels."""

    spacing: tuple[float, ...]
    unit: str | None
    native: Native | None = None

    @classmethod
    def stated(
        cls, spacing: Sequence[float], unit: str | None, native: Native | None = None
    ) -> "Geometry | None":
        """The geometry that a header states, without sizes that cannot be lengths."""
        sizes = tuple(float(size) for size in spacing)
        if all(0 < size < np.inf for size in sizes):
            return cls(sizes, standard_unit(unit), native)
        return None if native is None else cls((1.0,) * len(sizes), None, native)

    def refined(self, factor: int, centres: Sequence[float]) -> "Geometry":
        """With pixels `factor` times as fine, and the first old one at `centres` among them."""
        native = self.native and replace(self.native, factor=factor, centres=tuple(centres))
        return Geometry(tuple(size / factor for size in self.spacing), self.unit, native)

"""Where an image's pixels lie, and the header that says so in its own format."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glmimaging.image.units import standard_unit


@dataclass(frozen=True)
class Native:
    """What it takes to write a result in the format that the input had."""

    format: str
    header: Any
    stored_axes: tuple[int, ...]  # for each axis of the data, its position in the stored array
    stored_ndim: int
    factor: int = 1  # the result's pixels are this many times as fine,
    centres: tuple[float, ...] = ()  # and the first old one lies here along each axis of space
    tables: tuple[Any, ...] = ()  # that the header refers to

    @classmethod
    def of(cls, format: str, header: Any, ndim: int) -> "Native":
        return cls(format, header, tuple(range(ndim)), ndim)

    def as_stored(self, values: np.ndarray) -> np.ndarray:
        """`values` in the file's order of axes, with those of length 1 that were left out."""
        values = values.transpose(np.argsort(self.stored_axes))
        return np.expand_dims(values, sorted({*range(self.stored_ndim)} - {*self.stored_axes}))


@dataclass(frozen=True)
class Geometry:
    """Where the pixels lie: their size along each axis of space and, from NIfTI, the affine."""

    spacing: tuple[float, ...]
    unit: str | None
    affine: np.ndarray | None = None
    native: Native | None = None

    @classmethod
    def stated(
        cls,
        spacing: Sequence[float],
        unit: str | None,
        affine: np.ndarray | None = None,
        native: Native | None = None,
    ) -> "Geometry | None":
        """The geometry that a header states, without sizes that cannot be lengths."""
        sizes = tuple(float(size) for size in spacing)
        if all(0 < size < np.inf for size in sizes):
            return cls(sizes, standard_unit(unit), affine, native)
        return None if native is None else cls((1.0,) * len(sizes), None, affine, native)

    def refined(self, factor: int, centres: Sequence[float]) -> "Geometry":
        """With pixels `factor` times as fine, and the first old one at `centres` among them."""
        affine = None if self.affine is None else self.affine @ subdivision(factor, centres)
        native = self.native and replace(self.native, factor=factor, centres=tuple(centres))
        return Geometry(tuple(size / factor for size in self.spacing), self.unit, affine, native)


def subdivision(factor: int, centres: Sequence[float]) -> np.ndarray:
    """The affine map from the indices of finer voxels to those of the old ones."""
    split = np.eye(4)
    for axis, centre in enumerate(centres[:3]):
        split[axis, axis], split[axis, 3] = 1 / factor, -centre / factor
    return split

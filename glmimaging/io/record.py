"""What the readers give: the values in a file and what the file says about them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

SizeCheck: TypeAlias = Callable[[Sequence[int]], None]
"""Called by a reader with the shape that a header claims, before anything is decoded."""

MILLIMETRES = {"nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "inch": 25.4, "m": 1e3}
_UNIT_SPELLINGS = {"micron": "um", "microns": "um", "µm": "um", "μm": "um"}
_LUMA = np.array([0.299, 0.587, 0.114])


class Refusal(ValueError):
    """A reader's own account of what is wrong with a file, as opposed to a decoder's."""


@dataclass(frozen=True)
class Geometry:
    """Where the pixels lie: their size along each spatial axis and, from NIfTI, the affine."""

    spacing: tuple[float, ...]
    unit: str | None
    affine: np.ndarray | None = None

    @classmethod
    def stated(
        cls, spacing: Sequence[float], unit: str | None, affine: np.ndarray | None = None
    ) -> "Geometry | None":
        """The geometry that a header states, or None if its sizes cannot be lengths."""
        sizes = tuple(float(size) for size in spacing)
        if not all(0 < size < np.inf for size in sizes):
            return None
        return cls(sizes, _UNIT_SPELLINGS.get(unit or "", unit), affine)

    def refined(self, factor: int, centres: Sequence[float]) -> "Geometry":
        """With pixels `factor` times as fine, and the first old one at `centres` among them."""
        affine = self.affine
        if affine is not None:
            split = np.eye(4)
            for axis, centre in enumerate(centres[:3]):
                split[axis, axis], split[axis, 3] = 1 / factor, -centre / factor
            affine = affine @ split
        return Geometry(tuple(size / factor for size in self.spacing), self.unit, affine)


@dataclass(frozen=True)
class ImageFile:
    """The content of a file, at full depth.

    Attributes
    ----------
    data : ndarray
        The values, with any channels on the last axis.
    channel_axis : {None, -1}
    data_range : float or None
        The span of intensities, where the file states one that the type of ``data`` does not.
    geometry : Geometry or None
    axes : str or None
        A letter for each axis of ``data``, where the file says what they are.
    """

    data: np.ndarray
    channel_axis: int | None = None
    data_range: float | None = None
    geometry: Geometry | None = None
    axes: str | None = None

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        return self.data.shape[: self.channel_axis]

    @property
    def span(self) -> float:
        """The span of intensities: as stated, else the type's for integers and 1 for floats."""
        if self.data_range is not None:
            return self.data_range
        if self.data.dtype.kind not in "iu":
            return 1.0
        limits = np.iinfo(self.data.dtype)
        return float(limits.max - limits.min)

    def grey(self) -> "ImageFile":
        """The luma of three channels, or the mean of any other number, in the same units."""
        if self.channel_axis is None:
            return self
        channels = self.data.shape[-1]
        weights = _LUMA if channels == 3 else np.full(channels, 1 / channels)
        data_range = self.span if self.data.dtype.kind in "iu" else self.data_range
        return ImageFile(self.data @ weights, None, data_range, self.geometry)

    def with_channels_on(self, axis: int) -> "ImageFile":
        """Take ``axis`` as the channels, for formats that cannot say so themselves."""
        if not -self.data.ndim <= axis < self.data.ndim:
            raise Refusal(f"its shape {self.data.shape} has no axis {axis} for channels")
        geometry = self.geometry
        if geometry is not None:
            keeps_order = axis in (-1, self.data.ndim - 1)
            spacing = tuple(np.delete(geometry.spacing, axis))
            geometry = Geometry(spacing, geometry.unit, geometry.affine if keeps_order else None)
        return ImageFile(np.moveaxis(self.data, axis, -1), -1, self.data_range, geometry)

"""What the readers give: the values in a file and what the file says about them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from glmimaging.io.folding import SPACE, Folding

SizeCheck: TypeAlias = Callable[[Sequence[int]], None]
"""Called by a reader with the shape that a header claims, before anything is decoded."""

MILLIMETRES = {"Å": 1e-7, "nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "inch": 25.4, "m": 1e3}
_UNIT_SPELLINGS = {
    **dict.fromkeys(("micron", "microns", "µm", "μm", "micrometer"), "um"),
    **{"angstrom": "Å", "nanometer": "nm", "millimeter": "mm", "centimeter": "cm", "meter": "m"},
}
_LUMA = np.array([0.299, 0.587, 0.114])


class Refusal(ValueError):
    """A reader's own account of what is wrong with a file, as opposed to a decoder's."""


@dataclass(frozen=True)
class Native:
    """What it takes to write a result in the format that the input had."""

    format: str
    header: Any
    stored_axes: tuple[int, ...]  # for each axis of the data, its position in the stored array
    stored_ndim: int
    factor: int = 1  # the result's pixels are this many times as fine,
    centres: tuple[float, ...] = ()  # and the first old one lies here along each axis of space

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


def standard_unit(unit: str | None) -> str | None:
    return _UNIT_SPELLINGS.get(unit or "", unit)


def subdivision(factor: int, centres: Sequence[float]) -> np.ndarray:
    """The affine map from the indices of finer voxels to those of the old ones."""
    split = np.eye(4)
    for axis, centre in enumerate(centres[:3]):
        split[axis, axis], split[axis, 3] = 1 / factor, -centre / factor
    return split


@dataclass(frozen=True)
class ImageFile:
    """The content of a file, at full depth.

    Attributes
    ----------
    data : ndarray
        The values, with any channels on the last axis, and NaN where the file marks a blank.
    channel_axis : {None, -1}
    data_range : float or None
        The span of intensities, where the file states one that the type of ``data`` does not.
    geometry : Geometry or None
    axes : str or None
        A letter for each axis of ``data``, where the file says what they are (see folding.py).
    unit : str or None
        Of the values.
    frame_seconds : float or None
        The time from one frame to the next.
    folding : Folding or None
        How to get back the axes that `folded` has made into channels.
    """

    data: np.ndarray
    channel_axis: int | None = None
    data_range: float | None = None
    geometry: Geometry | None = None
    axes: str | None = None
    unit: str | None = None
    frame_seconds: float | None = None
    folding: Folding | None = None

    @property
    def letters(self) -> str:
        """`axes`, or what they are taken to be where the file does not say."""
        if self.axes is not None:
            return self.axes
        channels = "" if self.channel_axis is None else "S" if self.data.shape[-1] == 3 else "C"
        return "YX".rjust(len(self.spatial_shape), "Q")[-len(self.spatial_shape) :] + channels

    @property
    def is_colour(self) -> bool:
        return self.letters.endswith("S") and self.data.shape[-1] == 3

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        """The shape without the channel axis, which is that of space once the image is folded."""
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

    def with_blanks(self, blank: np.ndarray) -> "ImageFile":
        """With NaN where `blank` is true, and with the span that its type told."""
        if not blank.any():
            return self
        data = self.data.astype(np.result_type(self.data, np.float32))
        data[blank] = np.nan
        return replace(self, data=data, data_range=self._span_for_floats())

    def grey(self) -> "ImageFile":
        """The luma of three channels, or the mean of any other number, in the same units."""
        if self.channel_axis is None:
            return self
        channels = self.data.shape[-1]
        weights = _LUMA if channels == 3 else np.full(channels, 1 / channels)
        one = self.rearranged(range(self.data.ndim - 1))
        return replace(one, data=self.data @ weights, data_range=self._span_for_floats())

    def rearranged(self, order: Sequence[int]) -> "ImageFile":
        """With the axes `order`, in that order, and the first entry along any other."""
        letters, geometry = self.letters, self.geometry
        if geometry is not None:
            space = [axis for axis, letter in enumerate(letters) if letter in SPACE]
            sizes = dict(zip(space, geometry.spacing, strict=True))
            native = geometry.native
            if native is not None:
                native = replace(native, stored_axes=tuple(native.stored_axes[i] for i in order))
            spacing = tuple(sizes[axis] for axis in order if axis in sizes)
            geometry = replace(geometry, spacing=spacing, native=native)
        left_out = [axis for axis in range(self.data.ndim) if axis not in order]
        data = self.data.transpose(*left_out, *order)[(0,) * len(left_out)]
        axes = "".join(letters[axis] for axis in order)
        channel_axis = -1 if len(axes) > 1 and axes[-1] in "CS" else None
        return replace(self, data=data, channel_axis=channel_axis, geometry=geometry, axes=axes)

    def labelled(self, axes: str) -> "ImageFile":
        """With other letters for the same axes. A new axis of space is as fine as the finest."""
        geometry = self.geometry
        if geometry is not None:
            old = [axis for axis, letter in enumerate(self.letters) if letter in SPACE]
            sizes = dict(zip(old, geometry.spacing, strict=True))
            new = [axis for axis, letter in enumerate(axes) if letter in SPACE]
            spacing = tuple(sizes.get(axis, min(geometry.spacing)) for axis in new)
            geometry = replace(geometry, spacing=spacing)
        return replace(self, geometry=geometry, axes=axes).rearranged(range(len(axes)))

    def with_channels_last(self) -> "ImageFile":
        """With the axis that is labelled as colour, or else as channels, at the end."""
        channel = self.letters.rfind("S" if "S" in self.letters else "C")
        return self.rearranged(sorted(range(self.data.ndim), key=lambda axis: axis == channel))

    def with_channels_on(self, axis: int) -> "ImageFile":
        """Take ``axis`` as the channels, for formats that cannot say so themselves."""
        if not -self.data.ndim <= axis < self.data.ndim or self.data.ndim == 1:
            raise Refusal(f"its shape {self.data.shape} has no axis {axis} for channels")
        letters = list(self.letters.replace("C", "P"))
        letters[axis] = "S" if self.data.shape[axis] == 3 else "C"
        return self.labelled("".join(letters)).with_channels_last()

    def squeezed(self) -> "ImageFile":
        """Without axes of length 1, other than those of the picture's plane."""
        pairs = enumerate(zip(self.letters, self.data.shape, strict=True))
        return self.rearranged([axis for axis, (name, size) in pairs if size > 1 or name in "YX"])

    def folded(self) -> "ImageFile":
        """With all axes that are not space, such as time, joined in one axis of channels."""
        letters = self.letters
        if set(letters[: self.channel_axis]) <= set(SPACE):
            return self
        folding = Folding(letters, self.data.shape)
        axes = "".join(letter for letter in letters if letter in SPACE) + "C"
        data = folding.fold(self.data)
        return replace(self, data=data, channel_axis=-1, axes=axes, folding=folding)

    def holding(self, values: np.ndarray) -> "ImageFile":
        """A result, which has the axes of this image, as an image with the axes of the file."""
        if self.folding is None:
            axes = self.axes if values.ndim == self.data.ndim else None
            return replace(self, data=values, axes=axes)
        axes = self.folding.axes
        channel_axis = -1 if axes[-1] in "CS" else None
        data = self.folding.unfold(values)
        return replace(self, data=data, channel_axis=channel_axis, axes=axes, folding=None)

    def _span_for_floats(self) -> float | None:
        return self.span if self.data.dtype.kind in "iu" else self.data_range


def occupied_span(stored: np.ndarray) -> float:
    """The span of the bits in use, at least 8: instruments rarely fill the type that they store."""
    extent = int(stored.max(initial=0)) - int(stored.min(initial=0))
    return 2.0 ** max(8, extent.bit_length()) - 1


def rescaled(stored: np.ndarray, slope: Any, intercept: Any) -> np.ndarray:
    if np.all(slope == 1) and np.all(intercept == 0):
        return stored
    return stored * np.float64(slope) + intercept

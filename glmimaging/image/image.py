"""The values of an image, and what its file says about them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from glmimaging._base.optics import Optics
from glmimaging.image.folding import LETTERS, SPACE, Folding
from glmimaging.image.geometry import Geometry

_LUMA = np.array([0.299, 0.587, 0.114])


@dataclass(frozen=True, eq=False)
class Image:
    """An array, and what its file says about it. `read` gives one.

    ``image[3, 100:200, 50:]`` is a part of it, which keeps its axes and its place.

    Attributes
    ----------
    values : array
        The values at full depth, after any scaling that the file states, and NaN where nothing was
        observed. They may be a Dask array that has not been read yet; `data` is always NumPy's.
    axes : str
        A letter for each axis. Z, Y and X are space, and Q is an axis that the file does not
        explain. S is colour, C other channels, T time, E wavelength, energy or echo, K coil, L
        separate slices, and P any other axis that is not space.
    data_range : float or None
        The span of intensities, where the type of the values does not tell it.
    unit : str or None
        Of the values.
    name : str or None
        Of the file, without its folders.
    frame_seconds : float or None
        The time from one frame to the next.
    channel_names : tuple of str, or None
    optics : tuple or None
        For each channel, what a microscope's file says of its `microscope`, `aperture`,
        `immersion`, `wavelength`, `excitation` and `pinhole`.
    bayer : str or None
        For the raw frame of a colour camera, the colours of the first two pixels of row 0 and of
        row 1, such as ``"RGGB"``.
    is_magnitude : bool
        Whether the file says that this is the magnitude of an MR image.
    is_srgb : bool
        Whether the file says that its values follow the curve of sRGB, or one close to it.
    profile : bytes or None
        The ICC profile of its colours.
    stored_dtype : dtype or None
        The type that the values had before blanks, scaling or mixing made floats of them.
    """

    values: Any = field(repr=False)
    axes: str = ""
    _: KW_ONLY
    data_range: float | None = None
    unit: str | None = None
    name: str | None = None
    frame_seconds: float | None = None
    channel_names: tuple[str, ...] | None = None
    optics: tuple[Optics, ...] | None = field(default=None, repr=False)
    bayer: str | None = None
    is_magnitude: bool = False
    is_srgb: bool = False
    profile: bytes | None = field(default=None, repr=False)
    stored_dtype: np.dtype | None = None
    geometry: Geometry | None = field(default=None, repr=False)
    # How to get back the axes that `folded` has made into channels.
    folding: Folding | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not self.axes:
            object.__setattr__(self, "axes", _unlabelled(self.ndim))
        if len(self.axes) != self.ndim or not set(self.axes) <= set(LETTERS):
            raise ValueError(
                f"axes must be one of the letters {LETTERS} for each axis of the shape "
                f"{self.shape}, got {self.axes!r}"
            )

    @classmethod
    def of_channels(cls, values: Any, **facts: Any) -> "Image":
        """An image whose last axis is colour if it has three entries, and else other channels."""
        last = "S" if values.shape[-1] == 3 else "C"
        return cls(values, _unlabelled(values.ndim - 1) + last, **facts)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """So that NumPy's functions take it for its `data`."""
        return np.array(self.data, dtype, copy=copy)

    def __getitem__(self, index: Any) -> "Image":
        """A box, or a frame or a slice, whose results keep its place. It is not read yet."""
        spans = _spans(index, self.shape)
        box = [span if isinstance(span, range) else range(span, span + 1) for span in spans]
        along = dict(zip(self.axes, box, strict=True))
        geometry, names, bayer = self.geometry, self.channel_names, self.bayer
        if geometry is not None and (native := geometry.native) is not None:
            taken = dict(zip(native.stored_axes, box, strict=True))
            starts = [at + taken.get(axis, range(1))[0] for axis, at in enumerate(native.starts)]
            geometry = replace(geometry, native=replace(native, starts=tuple(starts)))
        if names and "C" in along:
            names = names[along["C"].start : along["C"].stop]
        if bayer:
            rows = [bayer[:2], bayer[2:]][:: (-1) ** box[-2].start]
            bayer = "".join(row[:: (-1) ** box[-1].start] for row in rows)
        values = self.values[tuple(slice(span.start, span.stop) for span in box)]
        part = replace(self, values=values, geometry=geometry, channel_names=names, bayer=bayer)
        if self.optics and "C" in along:
            part = replace(part, optics=self.optics[along["C"].start : along["C"].stop])
        return part.rearranged([axis for axis, span in enumerate(spans) if isinstance(span, range)])

    @cached_property
    def data(self) -> np.ndarray:
        """The values, in memory."""
        return np.asarray(self.values)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `data`, known without reading it."""
        return tuple(self.values.shape)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        """That of `data`, known without reading it."""
        return self.values.dtype

    @property
    def channel_axis(self) -> int | None:
        """-1 if the last axis holds colours or channels, and else None."""
        return -1 if self.ndim > 1 and self.axes[-1] in "CS" else None

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The size of a pixel along each axis of space."""
        return self.geometry.spacing if self.geometry else None

    @property
    def spacing_unit(self) -> str | None:
        """The unit of `spacing`."""
        return self.geometry.unit if self.geometry else None

    @property
    def header(self) -> Any:
        """The header of a FITS, NIfTI or MRC file as its library gives it, or OME's metadata."""
        return self.geometry.native.header if self.geometry and self.geometry.native else None

    @property
    def unobserved(self) -> np.ndarray:
        """True where the file has a blank, NaN or a transparent pixel."""
        return np.isnan(self.data)

    @property
    def is_colour(self) -> bool:
        """Whether the last axis holds red, green and blue."""
        return self.axes.endswith("S") and self.shape[-1] == 3

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        """The shape without the channel axis, which is that of space once the image is folded."""
        return self.shape[: self.channel_axis]

    @property
    def span(self) -> float:
        """The span of intensities: as stated, else the type's for integers and 1 for floats."""
        if self.data_range is not None:
            return self.data_range
        if self.dtype.kind not in "iu":
            return 1.0
        limits = np.iinfo(self.dtype)
        return float(limits.max - limits.min)

    def with_blanks(self, blank: np.ndarray | None) -> "Image":
        """With NaN where `blank` is true, and with the span that its type told."""
        if blank is None or not blank.any():
            return self
        floats = self.values.astype(np.result_type(self.dtype, np.float32))
        return self._as_floats(np.where(blank, np.nan, floats))

    def grey(self) -> "Image":
        """The luma of three channels, or the mean of any other number, in the same units."""
        if self.channel_axis is None:
            return self
        channels = self.shape[-1]
        weights = _LUMA if channels == 3 else np.full(channels, 1 / channels)
        one = replace(self.rearranged(range(self.ndim - 1)), channel_names=None)
        return one._as_floats(self.values @ weights)  # noqa: SLF001

    def rearranged(self, order: Sequence[int]) -> "Image":
        """With the axes `order`, in that order, and the first entry along any other."""
        geometry = self.geometry
        if geometry is not None:
            space = [axis for axis, letter in enumerate(self.axes) if letter in SPACE]
            sizes = dict(zip(space, geometry.spacing, strict=True))
            native = geometry.native
            if native is not None:
                native = replace(native, stored_axes=tuple(native.stored_axes[i] for i in order))
            spacing = tuple(sizes[axis] for axis in order if axis in sizes)
            geometry = replace(geometry, spacing=spacing, native=native)
        left_out = [axis for axis in range(self.ndim) if axis not in order]
        values = self.values.transpose(*left_out, *order)[(0,) * len(left_out)]
        axes = "".join(self.axes[axis] for axis in order)
        return replace(self, values=values, geometry=geometry, axes=axes)

    def labelled(self, axes: str) -> "Image":
        """With other letters for the same axes. A new axis of space is as fine as the finest."""
        geometry = self.geometry
        if geometry is not None:
            old = [axis for axis, letter in enumerate(self.axes) if letter in SPACE]
            sizes = dict(zip(old, geometry.spacing, strict=True))
            new = [axis for axis, letter in enumerate(axes) if letter in SPACE]
            spacing = tuple(sizes.get(axis, min(geometry.spacing)) for axis in new)
            geometry = replace(geometry, spacing=spacing)
        return replace(self, geometry=geometry, axes=axes)

    def with_channels_last(self) -> "Image":
        """With the axis that is labelled as colour, or else as channels, at the end."""
        return self.rearranged(channels_last(self.axes))

    def with_channels_on(self, axis: int) -> "Image":
        """Take ``axis`` as the channels, for formats that cannot say so themselves."""
        if not -self.ndim <= axis < self.ndim or self.ndim == 1:
            raise ValueError(f"its shape {self.shape} has no axis {axis} for channels")
        letters = list(self.axes.replace("C", "P"))
        letters[axis] = "S" if self.shape[axis] == 3 else "C"
        return self.labelled("".join(letters)).with_channels_last()

    def squeezed(self) -> "Image":
        """Without axes of length 1, other than those of the picture's plane."""
        pairs = enumerate(zip(self.axes, self.shape, strict=True))
        return self.rearranged([axis for axis, (name, size) in pairs if size > 1 or name in "YX"])

    def folded(self) -> "Image":
        """With all axes that are not space, such as time, joined in one axis of channels."""
        if set(self.axes[: self.channel_axis]) <= set(SPACE):
            return self
        folding = Folding(self.axes, self.shape)
        axes = "".join(letter for letter in self.axes if letter in SPACE) + "C"
        return replace(self, values=folding.fold(self.data), axes=axes, folding=folding)

    def holding(self, values: np.ndarray) -> "Image":
        """A result, which has the axes of this image, as an image with the axes of the file."""
        kept = replace(self, stored_dtype=self.stored_dtype or self.dtype, folding=None)
        if self.folding is not None:
            return replace(kept, values=self.folding.unfold(values), axes=self.folding.axes)
        if values.ndim == self.ndim:
            return replace(kept, values=values)
        channels = self.axes[-1] if self.channel_axis else ""
        axes = _unlabelled(values.ndim - len(channels)) + channels
        return replace(kept, values=values, axes=axes)

    def _as_floats(self, values: Any) -> "Image":
        span = self.span if self.dtype.kind in "iu" else self.data_range
        dtype = self.stored_dtype or self.dtype
        return replace(self, values=values, data_range=span, stored_dtype=dtype)


def channels_last(axes: str) -> list[int]:
    """The order of axes that has the colours, or else the channels, at the end."""
    channel = axes.rfind("S" if "S" in axes else "C")
    return sorted(range(len(axes)), key=lambda axis: axis == channel)


def _spans(index: Any, shape: tuple[int, ...]) -> list[range | int]:
    parts = list(index) if isinstance(index, tuple) else [index]
    gap = next((at for at, part in enumerate(parts) if part is Ellipsis), len(parts))
    parts[gap : gap + 1] = [slice(None)] * (len(shape) - len(parts) + (gap < len(parts)))
    if len(parts) == len(shape) and all(
        isinstance(part, slice | int | np.integer) for part in parts
    ):
        spans = [range(size)[part] for size, part in zip(shape, parts, strict=True)]
        if all(span and span.step == 1 for span in spans if isinstance(span, range)):
            return spans
    raise IndexError(
        f"an image of shape {shape} takes whole numbers, and slices that are not empty and have no "
        "step; for any other index use its data"
    )


def _unlabelled(ndim: int) -> str:
    return "YX".rjust(ndim, "Q")[-ndim:] if ndim else ""

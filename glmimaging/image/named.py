"""Arrays whose axes have names and coordinates, as in xarray, netCDF and NeXus."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base import validation, voice
from glmimaging.image.folding import SPACE, letters_for
from glmimaging.image.geometry import Geometry
from glmimaging.image.image import Image
from glmimaging.image.units import in_one_unit, seconds

_UNEVEN = 0.1  # of the usual step


class Axis(NamedTuple):
    name: str
    points: np.ndarray | None = None
    unit: str | None = None

    @property
    def letter(self) -> str:
        kind = None if self.points is None else self.points.dtype.kind
        if kind in ("m", "M") or " since " in (self.unit or ""):
            return "T"
        letter = letters_for([self.name])
        return "C" if letter == "Q" and kind in ("U", "S", "O") else letter

    @property
    def step(self) -> float | None:
        """From one point to the next, if they are evenly spaced. Dates give seconds."""
        if self.points is None or self.points.dtype.kind not in "iufmM" or self.points.size < 2:
            return None
        if self.points.dtype.kind in "mM":
            steps = np.diff(self.points) / np.timedelta64(1, "s")
        else:
            steps = np.diff(self.points.astype(np.float64))
        usual = abs(float(np.median(steps)))
        return usual if usual and np.ptp(steps) <= _UNEVEN * usual else None

    @property
    def seconds(self) -> float | None:
        is_date = self.points is not None and self.points.dtype.kind in "mM"
        return seconds(self.step or 0, "s" if is_date else (self.unit or "").partition(" ")[0])


def with_named_axes(values: Any, axes: Sequence[Axis], **facts: Any) -> Image:
    """An image with the axes, the spacing and the names of channels that `axes` tell."""
    letters = "".join(axis.letter for axis in axes)
    if len(letters) != values.ndim or not set(letters) & set(SPACE):
        return Image(values, **facts)
    for letter in "XY":  # the last two axes of space are a picture's, whatever they are called
        if letter not in letters and sum(each in letters for each in "ZYX") < 2:
            letters = letter.join(letters.rsplit("Q", 1))
    by_letter = dict(zip(letters, axes, strict=True))
    space = [axis for axis, letter in zip(axes, letters, strict=True) if letter in SPACE]
    if measured := [axis for axis in space if axis.step]:
        steps, unit = in_one_unit([a.step or 0 for a in measured], [a.unit for a in measured])
        sizes = {axis.name: step for axis, step in zip(measured, steps, strict=True)}
        facts["geometry"] = Geometry.stated([sizes.get(a.name, steps[-1]) for a in space], unit)
    if "T" in by_letter:
        facts["frame_seconds"] = by_letter["T"].seconds
    names = by_letter["C"].points if "C" in by_letter else None
    if names is not None and names.dtype.kind in "USO":
        facts["channel_names"] = tuple(
            name.decode(errors="replace") if isinstance(name, bytes) else str(name)
            for name in names
        )
    return Image(values, letters, **facts).with_channels_last()


def as_image(array: Any) -> Image:
    """An `Image` for an array of NumPy, PyTorch, Dask or xarray. A lazy one is not read."""
    if isinstance(array, Image):
        return array
    if np.ma.is_masked(array):
        return as_image(array.data).with_blanks(array.mask)
    if not all(hasattr(type(array), name) for name in ("dims", "coords", "data")):
        return Image(_numbers(array))
    given = {name: array.coords[name] for name in array.dims if name in array.coords}
    axes = [
        Axis(str(name), given[name].values, _unit(given[name]))
        if name in given
        else Axis(str(name))
        for name in array.dims
    ]
    return with_named_axes(_numbers(array.data), axes, unit=_unit(array))


def _numbers(array: Any) -> Any:
    if hasattr(array, "chunks") and hasattr(array, "dask") and array.dtype.kind in "biufc":
        return array
    return validation.numeric_array(voice.the_data(), array, allow_complex=True)


def _unit(array: Any) -> str | None:
    unit = array.attrs.get("units", array.attrs.get("unit"))
    return unit if isinstance(unit, str) else None

"""Reading an image from any supported file."""

import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base import voice
from glmimaging._base.boxes import Box
from glmimaging._base.errors import warn
from glmimaging.image import Image
from glmimaging.io import appearance, limits, sources
from glmimaging.io.containers import Entry
from glmimaging.io.formats import SUPPORTED, Format, explained, format_of
from glmimaging.io.lazy import lazy_array
from glmimaging.io.refusal import Refusal


def read_image(
    path: str | os.PathLike[str],
    *,
    channel_axis: int | None = None,
    axes: str | None = None,
    most_loaded: float = math.inf,
) -> Image:
    """Read an image, a stack or an array at full depth, as a viewer shows it.

    Parameters
    ----------
    path : path
        A file, whose content decides the format, or ``FILE:NAME`` for one of several arrays.
    channel_axis : int, optional
        The axis that holds channels, if the file is an array or a stack that does not say.
    axes : str, optional
        A letter for each axis as it is read, in place of what the file says.
    most_loaded : float
        More values than these are left in the file, if its format can be read in parts.

    Raises
    ------
    ValueError
        With one line that names the file and the cause.
    """
    file, name = sources.split(path)
    kind = format_of(file)
    if kind is None:
        raise ValueError(f"{file}: not an image in a supported format ({SUPPORTED})")
    with explained(file, kind):
        image = _decode(kind, file, name, most_loaded)
        image = _as_told(image, kind, channel_axis, axes)
    values = image.values * np.uint8(255) if image.dtype.kind == "b" else image.values
    if isinstance(values, np.ndarray):
        values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    return replace(image, values=values, name=sources.title(Path(path)))


def _decode(kind: Format, file: Path, name: str | None, most_loaded: float) -> Image:
    if kind.open is not None:
        with kind.open(file) as container:
            entry = container.chosen(name)
            if kind.has_scenes and name is None and len(container) > 1:
                last = f"{file.name}:{len(container) - 1}"
                text = f"the first image of {file.name} is read, and not those up to {last}"
                warn(text, UserWarning)
            if math.prod(entry.shape) > most_loaded and entry.part is not None and entry.is_array:
                return entry.interpret(left_in_file(file, name, entry))
            limits.check_size(entry.shape)
            return entry.interpret(entry.load())
    if kind.read is None or name is not None:
        raise Refusal(f"a {kind.name} file has no named arrays, so leave out ':{name}'")
    return kind.read(file, limits.check_size)


def left_in_file(file: Path, name: str | None, entry: Entry) -> Any:
    """The stored values of an entry that has a `part`, as a Dask array."""
    read = partial(_read_part, format_of(file), file.absolute(), name)
    return lazy_array(read, entry.shape, entry.chunks)


def _read_part(kind: Any, file: Path, name: str | None, window: Box) -> np.ndarray:
    """The file is opened anew each time, so an image holds none open and can go to a worker."""
    with explained(file, kind), kind.open(file) as container:
        read = container.chosen(name).part
        assert read is not None
        return np.array(read(window))


def _as_told(image: Image, kind: Format, channel_axis: int | None, axes: str | None) -> Image:
    if axes is not None:
        image = appearance.grey_if_neutral(image)
        if len(axes) != image.ndim:
            raise Refusal(
                f"{voice.option('axes', axes)} names {len(axes)} axes, but it is read with the "
                f"shape {image.shape} and the axes {image.axes}"
            )
        return image.labelled(axes).with_channels_last()
    is_unlabelled = image.channel_axis is None and (not kind.is_picture or image.ndim > 2)
    if channel_axis is not None and is_unlabelled:
        try:
            return image.with_channels_on(channel_axis)
        except ValueError as error:
            raise Refusal(error) from None
    return appearance.grey_if_neutral(image)

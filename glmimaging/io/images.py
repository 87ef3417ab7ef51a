"""Reading an image from any supported file."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from glmimaging._base.errors import warn
from glmimaging.image import Image
from glmimaging.io import appearance, limits, sources
from glmimaging.io.formats import SUPPORTED, Format, explained, format_of
from glmimaging.io.refusal import Refusal, SizeCheck


def read_image(
    path: str | os.PathLike[str],
    *,
    channel_axis: int | None = None,
    axes: str | None = None,
    bytes_per_value: float = limits.DECODING_BYTES_PER_VALUE,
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
    bytes_per_value : float
        The memory that the caller will need for each value. A file for which there is not that
        much is refused from its header.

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
        image = _decode(
            kind, file, name, partial(limits.check_size, bytes_per_value=bytes_per_value)
        )
        image = _as_told(image, kind, channel_axis, axes)
    data = image.data * np.uint8(255) if image.data.dtype == bool else image.data
    data = np.ascontiguousarray(data, data.dtype.newbyteorder("="))
    return replace(image, values=data, name=sources.title(Path(path)))


def _decode(kind: Format, file: Path, name: str | None, check_size: SizeCheck) -> Image:
    if kind.open is not None:
        with kind.open(file) as container:
            image = container.image(name, check_size)
            if kind.has_scenes and name is None and len(container) > 1:
                last = f"{file.name}:{len(container) - 1}"
                warn(
                    f"the first image of {file.name} is read, and not those up to {last}",
                    UserWarning,
                )
            return image
    if kind.read is None or name is not None:
        raise Refusal(f"a {kind.name} file has no named arrays, so leave out ':{name}'")
    return kind.read(file, check_size)


def _as_told(image: Image, kind: Format, channel_axis: int | None, axes: str | None) -> Image:
    if axes is not None:
        image = appearance.grey_if_neutral(image)
        if len(axes) != image.data.ndim:
            raise Refusal(
                f"--axes {axes} names {len(axes)} axes, but it is read with the shape "
                f"{image.data.shape} and the axes {image.axes}"
            )
        return image.labelled(axes).with_channels_last()
    is_unlabelled = image.channel_axis is None and (not kind.is_picture or image.data.ndim > 2)
    if channel_axis is not None and is_unlabelled:
        try:
            return image.with_channels_on(channel_axis)
        except ValueError as error:
            raise Refusal(error) from None
    return appearance.grey_if_neutral(image)

"""Reading an image from any supported file, and finding such files."""

import os
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from glmimaging.io import appearance, limits, sources
from glmimaging.io.formats import FORMATS, Format, explained, format_of
from glmimaging.io.record import ImageFile, Refusal, SizeCheck


def read_image(
    path: str | os.PathLike[str],
    *,
    channel_axis: int | None = None,
    bytes_per_value: float = limits.DECODING_BYTES_PER_VALUE,
) -> ImageFile:
    """Read an image, a stack or an array at full depth, as a viewer shows it.

    Parameters
    ----------
    path : path
        A file, whose content decides the format, or ``FILE:NAME`` for one of several arrays.
    channel_axis : int, optional
        The axis that holds channels, if the file is an array or a stack that does not say.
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
        names = ", ".join(kind.name for kind in FORMATS)
        raise ValueError(f"{file}: not an image in a supported format ({names})")
    with explained(file, kind):
        image = _decode(
            kind, file, name, partial(limits.check_size, bytes_per_value=bytes_per_value)
        )
        is_unlabelled = image.channel_axis is None and (not kind.is_picture or image.data.ndim > 2)
        if channel_axis is not None and is_unlabelled:
            image = image.with_channels_on(channel_axis)
        else:
            image = appearance.grey_if_neutral(image)
    data = image.data * np.uint8(255) if image.data.dtype == bool else image.data
    return replace(image, data=np.ascontiguousarray(data, data.dtype.newbyteorder("=")))


def _decode(kind: Format, file: Path, name: str | None, check_size: SizeCheck) -> ImageFile:
    if kind.open is not None:
        with kind.open(file) as container:
            return container.image(name, check_size)
    if kind.read is None or name is not None:
        raise Refusal(f"a {kind.name} file has no named arrays, so leave out ':{name}'")
    return kind.read(file, check_size)


def find_images(paths: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """The named files, and the images directly inside the named folders in order of name."""
    found: list[Path] = []
    for path in map(Path, paths):
        if not path.is_dir():
            found.append(path)
            continue
        inside = [entry for entry in sorted(path.iterdir()) if _looks_like_image(entry)]
        if not inside:
            raise ValueError(f"{path}: the folder holds no image in a supported format")
        found.extend(inside)
    return list(dict.fromkeys(found))


def _looks_like_image(path: Path) -> bool:
    if path.name.startswith(".") or path.name == "DICOMDIR" or not path.is_file():
        return False
    if any(kind.names(path) for kind in FORMATS):
        return True
    try:
        return format_of(path) is FORMATS[0]  # scanners name their files freely
    except ValueError:
        return False

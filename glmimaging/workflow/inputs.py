"""Taking a file, an `Image` or an array as the options say to."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from glmimaging._base import voice
from glmimaging.image import SPACE, Image, as_image
from glmimaging.io import limits, sources
from glmimaging.io.images import read_image
from glmimaging.io.ismrmrd import read_raw_scan
from glmimaging.io.lazy import in_chunks, loaded
from glmimaging.io.scans import Scan, read_scan
from glmimaging.workflow.options import Options

MOST_READ_AT_ONCE = 2**23  # values
SCANS: dict[str, Callable[[Path], Any]] = {
    "mri": read_raw_scan,
    "tomography": lambda path: read_scan(path, MOST_READ_AT_ONCE),
}


def title_of(source: Any) -> str | None:
    """A file's name without its folders, which may name a patient."""
    if isinstance(source, Path):
        return sources.title(source)
    return source.name if isinstance(source, Image) else None


def as_given(array: Any) -> Image:
    """An array that lies in a file, as those of xarray, Zarr and h5py may, is not read yet."""
    if is_large := math.prod(getattr(array, "shape", ())) > MOST_READ_AT_ONCE:
        if hasattr(array, "coords") and array.chunks is None:
            array = array.copy(deep=False, data=in_chunks(array.variable))
        elif not hasattr(array, "coords") and hasattr(array, "chunks"):
            array = in_chunks(array)
    image = as_image(array)
    return image if is_large else in_memory(image)


def in_memory(image: Image) -> Image:
    if hasattr(image.values, "dask"):
        limits.check_size(image.shape)
        return replace(image, values=loaded(image.values))
    return image


def read_input(source: Any, options: Options, most_loaded: float = math.inf) -> Image:
    """With the axes that its file or the options give it. An array keeps the order of its own."""
    if isinstance(source, Path):
        told: dict[str, Any] = {"channel_axis": options.channel_axis, "axes": options.axes}
        return read_image(source, **told, most_loaded=most_loaded)
    image = as_image(source)
    if options.axes is not None:
        if len(options.axes) != image.ndim:
            raise ValueError(
                f"{voice.option('axes', options.axes)} names {len(options.axes)} axes, but the "
                f"input has the shape {image.shape}"
            )
        return image.labelled(options.axes)
    if (axis := options.channel_axis) is None or image.channel_axis is not None:
        return image
    if image.ndim == 1 or not -image.ndim <= axis < image.ndim:
        raise ValueError(f"the input's shape {image.shape} has no axis {axis} for channels")
    letters = list(image.axes.replace("C", "P"))
    letters[axis] = "S" if image.shape[axis] == 3 else "C"
    return image.labelled("".join(letters))


def opened(source: Any, options: Options) -> Any:
    """An `Image`, or the scan in a file that states its geometry. Large ones are not read yet."""
    read = SCANS.get(options.command) if isinstance(source, Path) else None
    return (read and read(source)) or read_input(source, options, MOST_READ_AT_ONCE)


def all_in_memory(given: Any) -> Any:
    if not isinstance(given, Scan):
        return in_memory(given) if isinstance(given, Image) else given
    arrays = {name: getattr(given, name) for name in ("values", "flats", "darks")}
    read: Any = {name: in_memory(Image(a)).data for name, a in arrays.items() if a is not None}
    return given._replace(**read)


def in_grey(image: Image, options: Options) -> Image:
    return image.with_channels_last().grey() if options.grey else image


def space_of(image: Image) -> tuple[int, ...]:
    """The shape of one frame of one channel."""
    return tuple(size for size, axis in zip(image.shape, image.axes, strict=True) if axis in SPACE)


def other_axes(image: Image) -> tuple[int, ...]:
    """Those that count frames, channels and the like."""
    return tuple(at for at, axis in enumerate(image.axes) if axis not in SPACE)

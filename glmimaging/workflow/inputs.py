"""Taking a file, an `Image` or an array as the options say to."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from glmimaging._base import voice
from glmimaging.chains import memory
from glmimaging.chains.settings import DEFAULT_CHAINS
from glmimaging.image import SPACE, Image, as_image
from glmimaging.io import limits, sources
from glmimaging.io.images import read_image
from glmimaging.workflow.options import Options


def title_of(source: Any) -> str | None:
    """A file's name without its folders, which may name a patient."""
    if isinstance(source, Path):
        return sources.title(source)
    return source.name if isinstance(source, Image) else None


def in_memory(array: Any, options: Options) -> Image:
    """A lazy array is read once, and only if the run would have room for it."""
    image = as_image(array)
    limits.check_size(image.shape, _bytes_for_each_value(options))
    return replace(image, values=image.data)


def _bytes_for_each_value(options: Options) -> int:
    return memory.bytes_needed(1, 0, options.chains or DEFAULT_CHAINS)


def read_input(source: Any, options: Options) -> Image:
    """With the axes that its file or the options give it. An array keeps the order of its own."""
    if isinstance(source, Path):
        told: dict[str, Any] = {"channel_axis": options.channel_axis, "axes": options.axes}
        return read_image(source, **told, bytes_per_value=_bytes_for_each_value(options))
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


def in_grey(image: Image, options: Options) -> Image:
    return image.with_channels_last().grey() if options.grey else image


def space_of(image: Image) -> tuple[int, ...]:
    """The shape of one frame of one channel."""
    return tuple(size for size, axis in zip(image.shape, image.axes, strict=True) if axis in SPACE)


def other_axes(image: Image) -> tuple[int, ...]:
    """Those that count frames, channels and the like."""
    return tuple(at for at, axis in enumerate(image.axes) if axis not in SPACE)

"""PNG, JPEG and the other pictures that Pillow decodes.

Pillow's plugins are called directly: ``Image.open`` would apply a global limit on size, lower than
ours, that only a change of global state can lift.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from PIL import ExifTags, ImageSequence, JpegImagePlugin, PngImagePlugin

from glmimaging.image import MILLIMETRES, Geometry, Image
from glmimaging.io import appearance, deep_pictures, profiles
from glmimaging.io.refusal import Refusal, SizeCheck

_PNG_BIT_DEPTH_OFFSET = 24
_DDS_HEADER_BYTES = 128
_ANIMATED = ("PNG", "GIF", "WEBP", "AVIF")  # the further frames of others are layers or sizes
_DEEP_MODES = ("I", "I;16", "I;16B", "F")


def read_png(path: Path, check_size: SizeCheck) -> Image:
    """Read a PNG of any depth and colour type."""
    with PngImagePlugin.PngImageFile(path) as picture:
        check_size(_shape(picture))
        picture.verify()  # decoding alone does not look at the checksums
    with PngImagePlugin.PngImageFile(path) as picture:
        content = path.read_bytes()
        if content[_PNG_BIT_DEPTH_OFFSET] < 16:
            return _frames(picture, path, check_size)
        if picture.n_frames > 1:
            raise Refusal("it is an animation of 16 bits; save the frames as a TIFF stack")
        import imagecodecs  # Pillow keeps only 8 bits of 16-bit colour

        return _as_shown(picture, np.atleast_3d(imagecodecs.png_decode(content)))


def read_jpeg(path: Path, check_size: SizeCheck) -> Image:
    """Read a grey, colour or CMYK JPEG."""
    try:
        picture = JpegImagePlugin.JpegImageFile(path)
    except SyntaxError:  # how Pillow declines more than 8 bits, and JPEG-LS
        return deep_pictures.read_deep_jpeg(path, check_size)
    with picture:
        return _frames(picture, path, check_size)


def read_with(plugin: str, path: Path, check_size: SizeCheck) -> Image:
    """Read a file with the plugin of Pillow that has this name."""
    PIL.Image.init()
    if plugin not in PIL.Image.OPEN:
        raise Refusal(f"reading {plugin} needs a newer Pillow: pip install --upgrade pillow")
    with path.open("rb") as file:
        return _frames(PIL.Image.OPEN[plugin][0](file, str(path)), path, check_size)


def _frames(picture: Any, path: Path, check_size: SizeCheck) -> Image:
    """The picture, or the frames of an animation along a first axis."""
    check_size(_shape(picture))
    count = getattr(picture, "n_frames", 1) if picture.format in _ANIMATED else 1
    if picture.format == "GIF" and not path.read_bytes().rstrip(b"\0\r\n").endswith(b"\0;"):
        raise Refusal("the GIF file is truncated")  # nothing else tells that frames are lost
    if picture.format == "DDS" and picture.tile[0][0] == "dds_rgb":
        # Pillow used to fill the missing part of these with zeros.
        needed = _DDS_HEADER_BYTES + picture.width * picture.height * picture.tile[0][3][0] // 8
        if path.stat().st_size < needed:
            raise Refusal("the DDS file is truncated")
    if count == 1:
        return _as_shown(picture, _samples(picture))
    check_size((count, *_shape(picture)))
    frames = [np.asarray(frame.convert("RGBA")) for frame in ImageSequence.Iterator(picture)]
    return _as_shown(picture, np.stack(frames))


def _is_grey(picture: PIL.Image.Image) -> bool:
    return picture.mode in ("1", "L", "LA", *_DEEP_MODES)


def _shape(picture: PIL.Image.Image) -> tuple[int, ...]:
    return (picture.height, picture.width) + (() if _is_grey(picture) else (3,))


def _samples(picture: PIL.Image.Image) -> np.ndarray:
    """Grey or RGB along a last axis, followed by the opacity if there is one."""
    if picture.mode == "CMYK":
        return appearance.from_cmyk(np.asarray(picture), picture.info.get("icc_profile"))
    if picture.mode in _DEEP_MODES:
        return np.atleast_3d(np.asarray(picture))
    mode = ("L" if _is_grey(picture) else "RGB") + ("A" if picture.has_transparency_data else "")
    return np.atleast_3d(np.asarray(picture.convert(mode)))


def _as_shown(picture: PIL.Image.Image, samples: np.ndarray) -> Image:
    image = Image.of_channels(samples, geometry=_geometry(picture), **profiles.of_picture(picture))
    if samples.ndim == 4:
        image = replace(image, axes="T" + image.axes[1:])
    if samples.shape[-1] in (2, 4):
        image = appearance.without_opacity(image)
    return appearance.upright(image, picture.getexif().get(ExifTags.Base.Orientation))


def _geometry(picture: PIL.Image.Image) -> Geometry | None:
    across, down = (float(dots) for dots in picture.info.get("dpi", (0, 0)))
    if not (across > 0 and down > 0):
        return None
    return Geometry.stated((MILLIMETRES["inch"] / down, MILLIMETRES["inch"] / across), "mm")

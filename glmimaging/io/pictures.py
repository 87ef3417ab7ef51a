"""PNG, JPEG and BMP.

Pillow's plugins are called directly: ``Image.open`` would apply a global limit on size, lower than
ours, that only a change of global state can lift.
"""

from pathlib import Path

import numpy as np
from PIL import BmpImagePlugin, ExifTags, Image, JpegImagePlugin, PngImagePlugin

from glmimaging.io import appearance
from glmimaging.io.record import MILLIMETRES, Geometry, ImageFile, Refusal, SizeCheck

_PNG_BIT_DEPTH_OFFSET = 24


def read_png(path: Path, check_size: SizeCheck) -> ImageFile:
    """Read a PNG of any depth and colour type."""
    with PngImagePlugin.PngImageFile(path) as picture:
        check_size(_shape(picture))
        if picture.n_frames > 1:
            raise Refusal("it is an animation; save the frames as a TIFF stack")
        picture.verify()  # decoding alone does not look at the checksums
    with PngImagePlugin.PngImageFile(path) as picture:
        content = path.read_bytes()
        if content[_PNG_BIT_DEPTH_OFFSET] < 16:
            return _as_shown(picture, _samples(picture), path)
        import imagecodecs  # Pillow keeps only 8 bits of 16-bit colour

        return _as_shown(picture, imagecodecs.png_decode(content), path)


def read_jpeg(path: Path, check_size: SizeCheck) -> ImageFile:
    """Read a grey, colour or CMYK JPEG."""
    with JpegImagePlugin.JpegImageFile(path) as picture:
        check_size(_shape(picture))
        return _as_shown(picture, _samples(picture), path)


def read_bmp(path: Path, check_size: SizeCheck) -> ImageFile:
    """Read a Windows bitmap."""
    with BmpImagePlugin.BmpImageFile(path) as picture:
        check_size(_shape(picture))
        return _as_shown(picture, _samples(picture), path)


def _is_grey(picture: Image.Image) -> bool:
    return picture.mode in ("1", "L", "LA", "I", "I;16")


def _shape(picture: Image.Image) -> tuple[int, ...]:
    return (picture.height, picture.width) + (() if _is_grey(picture) else (3,))


def _samples(picture: Image.Image) -> np.ndarray:
    """Grey or RGB in 8 bits, followed by the opacity if there is one."""
    if picture.mode == "CMYK":
        return appearance.from_cmyk(np.asarray(picture), picture.info.get("icc_profile"))
    mode = ("L" if _is_grey(picture) else "RGB") + ("A" if picture.has_transparency_data else "")
    return np.asarray(picture.convert(mode))


def _as_shown(picture: Image.Image, samples: np.ndarray, path: Path) -> ImageFile:
    samples = np.atleast_3d(samples)
    if samples.shape[-1] in (2, 4):
        samples = appearance.over_white(samples, path)
    image = ImageFile(samples, channel_axis=-1, geometry=_geometry(picture))
    return appearance.upright(image, picture.getexif().get(ExifTags.Base.Orientation))


def _geometry(picture: Image.Image) -> Geometry | None:
    across, down = (float(dots) for dots in picture.info.get("dpi", (0, 0)))
    if not (across > 0 and down > 0):
        return None
    return Geometry.stated((MILLIMETRES["inch"] / down, MILLIMETRES["inch"] / across), "mm")

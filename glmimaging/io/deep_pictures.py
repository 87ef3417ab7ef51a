"""Pictures that imagecodecs decodes at a depth that Pillow would lose, or that Pillow cannot."""

import re
import struct
from pathlib import Path

import numpy as np

from glmimaging.image import Image
from glmimaging.io import appearance
from glmimaging.io.refusal import Refusal, SizeCheck

_JPEG_2000_START = b"\xff\x4f\xff\x51"  # a codestream opens with its sizes
_END = b"\xff\xd9"
_FRAME_MARKERS = (0xC0, 0xC1, 0xC2, 0xC3, 0xF7)
_JPEG_LS = 0xF7


def read_jpeg_2000(path: Path, check_size: SizeCheck) -> Image:
    content = path.read_bytes()
    start = content.index(_JPEG_2000_START) + 8
    right, bottom, left, top, components, depth = struct.unpack_from(">4I16xHB", content, start)
    check_size((bottom - top, right - left, components))
    if _END not in content[start + 40 :]:  # the decoder would give a coarser picture
        raise Refusal("the JPEG 2000 file is truncated")
    return _decoded("jpeg2k", content, bits=(depth & 0x7F) + 1)


def _jpeg_frame(content: bytes) -> tuple[int, int, tuple[int, ...]]:
    """The marker that names a JPEG's method, its bits, and its shape."""
    position = 2
    while content[position + 1] not in _FRAME_MARKERS:
        is_filler = content[position + 1] == 0xFF
        position += 1 if is_filler else 2 + struct.unpack_from(">H", content, position + 2)[0]
    bits, *shape = struct.unpack_from(">BHHB", content, position + 4)
    return content[position + 1], bits, tuple(shape)


def read_deep_jpeg(path: Path, check_size: SizeCheck) -> Image:
    """Read JPEG-LS, or a JPEG of more than 8 bits."""
    content = path.read_bytes()
    marker, bits, shape = _jpeg_frame(content)
    check_size(shape)
    if not content.rstrip(b"\0").endswith(_END):
        raise Refusal("the JPEG file is truncated")
    return _decoded("jpegls" if marker == _JPEG_LS else "jpeg8", content, bits)


def read_jpeg_xr(path: Path, check_size: SizeCheck) -> Image:
    """The container lists its tags as TIFF does. The decoder would make up what is missing."""
    content = path.read_bytes()
    (start,) = struct.unpack_from("<I", content, 4)
    (count,) = struct.unpack_from("<H", content, start)
    tags = dict(struct.unpack_from("<H6xI", content, start + 2 + 12 * n) for n in range(count))
    width, height, offset, length = (tags[tag] for tag in (0xBC80, 0xBC81, 0xBCC0, 0xBCC1))
    check_size((height, width))
    if offset + length > len(content):
        raise Refusal("the JPEG XR file is truncated")
    return _decoded("jpegxr", content)


def read_radiance(path: Path, check_size: SizeCheck) -> Image:
    content = path.read_bytes()
    sizes = re.search(rb"\n-Y (\d+) \+X (\d+)\n", content)
    if sizes is None:
        raise Refusal("the Radiance file is truncated, or its rows are not in the usual order")
    check_size((int(sizes[1]), int(sizes[2]), 3))
    return _decoded("rgbe", content)


def read_jpeg_xl(path: Path, check_size: SizeCheck) -> Image:
    """The decoder does not tell the size beforehand."""
    image = _decoded("jpegxl", path.read_bytes())
    check_size(image.data.shape)
    return image


def _decoded(codec: str, content: bytes, bits: int | None = None) -> Image:
    import imagecodecs

    samples = getattr(imagecodecs, f"{codec}_decode")(content)
    if samples.ndim == 2 or (samples.shape[-1] > 4 and codec == "jpegxl"):  # a grey animation
        samples = samples[..., None]
    is_packed = bits is not None and bits < 8 * samples.itemsize
    axes = "TYX"[1 - samples.ndim :] + ("S" if samples.shape[-1] == 3 else "C")
    data_range = 2.0**bits - 1 if bits and is_packed else None
    image = Image(np.asarray(samples), axes, data_range=data_range)
    has_opacity = samples.shape[-1] in (2, 4) and not is_packed
    return appearance.without_opacity(image) if has_opacity else image

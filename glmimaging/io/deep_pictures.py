"""Pictures that imagecodecs decodes at a depth that Pillow would lose, or that Pillow cannot."""

import struct
from pathlib import Path

import numpy as np

from glmimaging.io import appearance
from glmimaging.io.record import ImageFile, Refusal, SizeCheck

_JPEG_2000_START = b"\xff\x4f\xff\x51"  # a codestream opens with its sizes
_END = b"\xff\xd9"
_FRAME_MARKERS = (0xC0, 0xC1, 0xC2, 0xC3, 0xF7)
JPEG_LS = 0xF7


def read_jpeg_2000(path: Path, check_size: SizeCheck) -> ImageFile:
    content = path.read_bytes()
    start = content.index(_JPEG_2000_START) + 8
    right, bottom, left, top, components, depth = struct.unpack_from(">4I16xHB", content, start)
    check_size((bottom - top, right - left, components))
    if _END not in content[start + 40 :]:  # the decoder would give a coarser picture
        raise Refusal("the JPEG 2000 file is truncated")
    return _decoded("jpeg2k", content, path, bits=(depth & 0x7F) + 1)


def jpeg_frame(content: bytes) -> tuple[int, int, tuple[int, ...]]:
    """The marker that names a JPEG's method, its bits, and its shape."""
    position = 2
    while content[position + 1] not in _FRAME_MARKERS:
        is_filler = content[position + 1] == 0xFF
        position += 1 if is_filler else 2 + struct.unpack_from(">H", content, position + 2)[0]
    bits, *shape = struct.unpack_from(">BHHB", content, position + 4)
    return content[position + 1], bits, tuple(shape)


def read_deep_jpeg(path: Path, check_size: SizeCheck) -> ImageFile:
    """Read JPEG-LS, or a JPEG of more than 8 bits."""
    content = path.read_bytes()
    marker, bits, shape = jpeg_frame(content)
    check_size(shape)
    if not content.rstrip(b"\0").endswith(_END):
        raise Refusal("the JPEG file is truncated")
    return _decoded("jpegls" if marker == JPEG_LS else "jpeg8", content, path, bits)


def read_with(codec: str, path: Path, check_size: SizeCheck) -> ImageFile:
    """Read a format whose decoder does not tell the size beforehand."""
    image = _decoded(codec, path.read_bytes(), path)
    check_size(image.data.shape)
    return image


def _decoded(codec: str, content: bytes, path: Path, bits: int | None = None) -> ImageFile:
    import imagecodecs

    samples = getattr(imagecodecs, f"{codec}_decode")(content)
    if samples.ndim == 2 or (samples.shape[-1] > 4 and codec == "jpegxl"):  # a grey animation
        samples = samples[..., None]
    is_packed = bits is not None and bits < 8 * samples.itemsize
    if samples.shape[-1] in (2, 4) and not is_packed:
        samples = appearance.over_white(samples, path)
    axes = "TYX"[1 - samples.ndim :] + ("S" if samples.shape[-1] == 3 else "C")
    data_range = 2.0**bits - 1 if bits and is_packed else None
    return ImageFile(np.asarray(samples), -1, data_range, axes=axes)

"""PBM, PGM, PPM and PFM. Pillow would rescale their values, and keep only 8 bits of colour."""

import math
import re
from pathlib import Path

import numpy as np

from glmimaging.image import Image
from glmimaging.io.refusal import Refusal, SizeCheck

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
SIGNATURE = rb"P([1-6fF])" + _GAP + rb"(\d+)" + _GAP + rb"(\d+)"
_LONGEST_HEADER = 2**16


def read_netpbm(path: Path, check_size: SizeCheck) -> Image:
    """Read the stored values, whose span is the maximum that the header states."""
    with path.open("rb") as file:
        start = file.read(_LONGEST_HEADER)
        is_bitmap = start[1:2] in b"14"
        white = rb"()" if is_bitmap else _GAP + rb"([-+.\deE]+)"
        header = re.match(SIGNATURE + white + rb"\s", start)
        if header is None:
            raise Refusal("the Netpbm file is truncated or damaged: its header is incomplete")
        kind, width, height = header[1].decode(), int(header[2]), int(header[3])
        shape = (height, width, 3) if kind in "36F" else (height, width)
        check_size(shape)
        file.seek(header.end())
        body = file.read()
    axes, count = "YXS"[: len(shape)], math.prod(shape)
    if is_bitmap:
        return Image(_bits(body, kind, height, width) == 0)  # 1 is black
    if kind in "fF":  # the sign gives the byte order, and the rows run upwards
        floats = np.frombuffer(body, "<f4" if float(header[4]) < 0 else ">f4", count)
        return Image(floats.reshape(shape)[::-1], axes)
    maximum = int(header[4])
    dtype = np.dtype(">u2" if maximum > 255 else "u1")
    if kind in "56":
        values = np.frombuffer(body, dtype, count)
    else:
        values = np.array(_without_comments(body).split()[:count], np.int64)
    if not values.max() <= maximum < 2**16 or maximum < 1:
        raise Refusal(f"its values reach {values.max()}, but its header says at most {maximum}")
    data_range = None if maximum in (255, 65535) else float(maximum)
    return Image(values.astype(dtype).reshape(shape), axes, data_range=data_range)


def _bits(body: bytes, kind: str, height: int, width: int) -> np.ndarray:
    if kind == "1":
        digits = b"".join(_without_comments(body).split())
        return np.frombuffer(digits, np.uint8, height * width).reshape(height, width) - ord("0")
    rows = np.frombuffer(body, np.uint8, height * math.ceil(width / 8)).reshape(height, -1)
    return np.unpackbits(rows, axis=1)[:, :width]


def _without_comments(text: bytes) -> bytes:
    return re.sub(rb"#[^\r\n]*", b"", text)

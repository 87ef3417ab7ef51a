"""BART's pair of files: a text header with the sizes, and complex values in column-major order."""

import math
import re
from pathlib import Path

import numpy as np

from glmimaging.image import Image
from glmimaging.io import sources
from glmimaging.io.refusal import Refusal, SizeCheck
from glmimaging.io.text import read_text

# BART gives each position a meaning. The first three are space; of the others, these have a letter.
_LETTERS = {3: "K", 5: "E", 10: "T", 13: "L"}
_MAPS = 4
_VALUE = np.dtype("<c8")


def read_cfl(path: Path, check_size: SizeCheck) -> Image:
    """Read the array without its axes of length 1, with space last and coils just before it."""
    values, header = sources.bart_pair(path)
    for needed in (values, header):
        if not needed.is_file():
            raise Refusal(f"BART's format is a pair of files, and {needed.name} is missing")
    sizes = _sizes(header)
    space = [axis for axis, size in enumerate(sizes[:3]) if size != 1] or [0]
    others = [axis for axis in range(len(sizes) - 1, 2, -1) if sizes[axis] != 1]
    shape = [sizes[axis] for axis in others + space]
    check_size(shape)
    expected, found = math.prod(sizes) * _VALUE.itemsize, values.stat().st_size
    if found != expected:
        raise Refusal(
            f"{values.name} has {found:,} bytes where the sizes in {header.name} need "
            f"{expected:,}; one of them is truncated, or they are not a pair"
        )
    kept = sorted(others + space)
    data = np.fromfile(values, _VALUE).reshape([sizes[axis] for axis in kept], order="F")
    data = data.transpose([kept.index(axis) for axis in others + space])
    axes = "".join(_LETTERS.get(axis, "P") for axis in others) + "ZYX"[-len(space) :]
    # The format has no real type, so pictures, masks and kernels are stored as complex too.
    return Image(data if data.imag.any() else data.real, axes=axes)


def sets_of_maps(path: Path, maps: np.ndarray) -> np.ndarray:
    """What `read_cfl` gave, with BART's axis for sets of coil maps first, even if there is one."""
    sizes = _sizes(sources.bart_pair(path)[1])
    if len(sizes) <= _MAPS or sizes[_MAPS] == 1:
        return maps[None]
    return np.moveaxis(maps, sum(size != 1 for size in sizes[_MAPS + 1 :]), 0)


def _sizes(header: Path) -> list[int]:
    lines = [line.strip() for line in read_text(header).splitlines() if line.strip()]
    titles = [n for n, line in enumerate(lines) if re.fullmatch(r"(?i)#\s*dimensions", line)]
    below = lines[titles[0] + 1 :] if titles else lines
    line = next((line for line in below if not line.startswith("#")), "")
    if not re.fullmatch(r"[0-9]{1,18}(\s+[0-9]{1,18})*", line):
        raise Refusal(f"{header.name} must give the sizes as whole numbers below '# Dimensions'")
    return [int(size) for size in line.split()]

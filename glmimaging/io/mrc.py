"""MRC, the format of electron microscopes and of density maps."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base.boxes import Box
from glmimaging.image import SPACE, Geometry, Image, Move, Native
from glmimaging.io import extras
from glmimaging.io.containers import Container, Entry
from glmimaging.io.growing import Put, write_box
from glmimaging.io.refusal import Refusal
from glmimaging.io.stored import occupied_span

# IMOD writes its stamp and its flags at this offset. The lowest flag says that bytes are signed.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817


@contextmanager
def open_mrc(path: Path) -> Iterator[Container]:
    """Sections, rows and columns are as they are stored, whichever of X, Y and Z they are."""
    mrcfile = extras.require("mrcfile", extra="mrc")
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")  # of older files, which lack stamps but can be read
        with mrcfile.open(path, permissive=True, header_only=True) as file:
            header, is_plain = file.header.copy(), type(file) is mrcfile.mrcfile.MrcFile

        def read(box: Any = ...) -> np.ndarray:
            with (mrcfile.mmap if is_plain else mrcfile.open)(path, permissive=True) as file:
                if file.data is None:
                    raise Refusal(
                        f"the MRC file is truncated or damaged ({complaints[-1].message})"
                    )
                return np.array(file.data[box])

        shape, interpret = (
            mrcfile.utils.data_shape_from_header(header),
            partial(_image, path, header),
        )
        yield Container.of_one(Entry(shape, True, read, {}, interpret, read if is_plain else None))


def _image(path: Path, header: Any, stored: np.ndarray) -> Image:
    stamp, flags = np.frombuffer(header.tobytes(), header.dtype["mode"], 2, _IMOD_OFFSET)
    if stored.dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        stored = stored.astype(np.uint8)
    is_stack = stored.ndim == 3 and _is_stack(path, header, is_from_imod=stamp == _IMOD_STAMP)
    axes = "PYX" if is_stack else "PZYX"[-stored.ndim :]
    sizes = [_voxel_size(header, name) for name in _cell_axes(header)]
    spacing = sizes[-sum(letter in SPACE for letter in axes) :]
    geometry = Geometry.stated(spacing, "Å", native=Native.of("MRC", header, stored.ndim))
    span = occupied_span(stored) if stored.dtype.kind in "iu" else None
    return Image(stored, axes, data_range=span, geometry=geometry).squeezed()


def _is_stack(path: Path, header: Any, *, is_from_imod: bool) -> bool:
    """Space group 0 says so, but RELION and older programs give that to volumes too.

    A stack should have MZ = 1. IMOD and the software of microscopes write MZ = NZ for both, and
    those are told by their stamp, and by the extended header that lists the exposures.
    """
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix == ".mrcs":
        return True
    if header.ispg != 0 or suffix in (".map", ".rec"):
        return False
    return bool(
        suffix in (".st", ".ali") or header.mz != header.nz or is_from_imod or header.nsymbt
    )


def _cell_axes(header: Any) -> list[str]:
    """The axis of the cell along which sections, rows and columns run."""
    numbers = [int(header.maps), int(header.mapr), int(header.mapc)]
    return [
        "xyz"[number - 1] for number in (numbers if sorted(numbers) == [1, 2, 3] else [3, 2, 1])
    ]


def _voxel_size(header: Any, name: str) -> float:
    return float(header.cella[name]) / (int(header[f"m{name}"]) or np.inf)


def write_mrc(path: Path, image: Image, native: Native) -> None:
    """Write the values with the input's cell, origin and order of axes."""
    import mrcfile

    values = native.as_stored(image.data)
    with mrcfile.new(path, values.astype(_with_a_mode(values.dtype), copy=False)) as file:
        _describe(file.header, image, native)


def begin_mrc(path: Path, image: Image, native: Native) -> Put:
    import mrcfile

    shape = native.as_stored(image.data).shape
    mode = mrcfile.utils.mode_from_dtype(_with_a_mode(image.dtype))
    with mrcfile.new_mmap(path, shape, mode) as file:
        _describe(file.header, image, native)
        offset, dtype = file.header.nbytes, file.data.dtype

    def put(box: Box, values: np.ndarray) -> None:
        stored = native.as_stored(values).astype(dtype)
        write_box(path, offset, shape, native.box_as_stored(box), stored)

    return put


def _with_a_mode(dtype: np.dtype) -> np.dtype:
    return dtype if dtype in (np.int8, np.uint8, np.int16, np.uint16) else np.dtype(np.float32)


def _describe(new: Any, image: Image, native: Native) -> None:
    new.nlabl, new.label = 0, b""  # the time of writing, so that a run repeats to the byte
    for field in ("ispg", "mx", "my", "mz", "mapc", "mapr", "maps"):
        new[field] = native.header[field]
    for field in ("nxstart", "nystart", "nzstart", "cella", "cellb", "origin"):
        new[field] = native.header[field]
    if new.ispg == 0 and "Z" in image.axes:  # MZ = NZ, which told a volume, may hold no more
        new.ispg = 1
    moves = zip(native.moves(image.axes)[::-1], "xyz", strict=False)
    _move(new, {name: move for move, name in moves if name != "z" or new.ispg})


def _move(header: Any, moves: dict[str, Move]) -> None:
    """Viewers place a map by its origin, or by its first indices if that is 0. Both must hold."""
    has_origin, firsts = any(header.origin.item()), {}
    for name, stored_name in zip(_cell_axes(header)[::-1], "xyz", strict=True):
        start, (factor, shift) = f"n{stored_name}start", moves.get(stored_name, Move())
        header[f"m{name}"] *= factor
        firsts[name] = float(header[start]) * factor - shift
        header[start] = np.ceil(firsts[name])
        if has_origin:
            header.origin[name] -= shift * _voxel_size(header, name)
    # Indices cannot say half a voxel. An origin can, but only along axes at right angles.
    is_square = set(header.cellb.item()) <= {0, 90}
    if not has_origin and is_square and any(first % 1 for first in firsts.values()):
        for name, first in firsts.items():
            header.origin[name] = first * _voxel_size(header, name)

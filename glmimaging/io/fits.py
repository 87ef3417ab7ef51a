"""FITS images, in any extension, compressed or not.

The array is the one that astropy gives: the first axis of FITS is its last, and row 0 is the file's
first row, which viewers put at the bottom.
"""

import io
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base.atomic import atomic_write
from glmimaging._base.boxes import Box
from glmimaging.image import SPACE, Geometry, Image, Move, Native
from glmimaging.io import extras, fits_header
from glmimaging.io.containers import Container, Entry
from glmimaging.io.growing import Put, write_box
from glmimaging.io.stored import occupied_span, rescaled

_BLOCK = 2880  # bytes, to which each part of a file is padded
_SKY = re.compile(r"RA--|DEC-|.L(ON|AT)|..L[NT]-")
_NOT_SPACE = {
    "E": re.compile(r"FREQ|ENER|WAVN|VRAD|WAVE|VOPT|ZOPT|AWAV|VELO|BETA|FELO|LAMBDA"),
    "T": re.compile(r"TIME|MJD|UTC|UT1|TAI|TT$|TDB|TCG|TCB|GPS|LOCAL"),
    "P": re.compile(r"STOKES|COMPLEX|PHASE"),
}


@contextmanager
def open_fits(path: Path) -> Iterator[Container]:
    """An image is named by its EXTNAME, with its EXTVER if need be, or else by its number."""
    fits = extras.require("astropy.io.fits", extra="fits")
    options = {"memmap": False, "do_not_scale_image_data": True}
    with _quiet(), path.open("rb") as file, fits.open(file, **options) as units:
        names, entries, numbers = [unit.name for unit in units], {}, {}
        for number, unit in enumerate(units):
            if not (unit.is_image and unit.shape):
                continue
            name = unit.name if names.count(unit.name) == 1 else f"{unit.name},{unit.ver}"
            name = name if unit.name and name not in entries else str(number)
            header = unit.header.copy()
            if number and header.get("INHERIT"):
                header.extend(units[0].header, unique=True)
            load, interpret = partial(getattr, unit, "data"), partial(_image, header, units)
            part, rows = partial(_box_of, unit), (*(1 for _ in unit.shape[1:]), unit.shape[-1])
            entries[name] = Entry(unit.shape, True, load, header, interpret, part, rows)
            numbers[str(number)] = name
        images = [name for name in entries if not name.startswith(("WCSDVARR", "D2IMARR"))]
        yield Container(entries, images=images, aliases=numbers)


def _box_of(unit: Any, box: tuple[slice, ...]) -> np.ndarray:
    """Whole rows are read, which is far quicker than a piece of each."""
    return unit.section[box[:-1]][..., box[-1]] if len(box) > 1 else unit.section[box]


@contextmanager
def _quiet() -> Iterator[None]:
    """Headers that bend the standard are common, and missing values raise an error anyway."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")
        yield


def _image(header: Any, units: Any, stored: np.ndarray) -> Image:
    """The value is BZERO + BSCALE * stored, and BLANK is compared with what is stored."""
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    blank, span = None, None
    if stored.dtype.kind in "iu":
        if isinstance(header.get("BLANK"), int):
            blank = stored == header["BLANK"]
        half = 2 ** (8 * stored.itemsize - 1)
        if stored.dtype.kind == "i" and (scale, zero) == (1, half):  # how unsigned types are kept
            stored, zero = stored.astype(f"u{stored.itemsize}") ^ half, 0
        elif stored.dtype == np.uint8 and (scale, zero) == (1, -half):  # and signed bytes
            stored, zero = (stored ^ half).astype(np.int8), 0
        is_full = stored.dtype.kind == "u" and stored.itemsize <= 2 and (scale, zero) == (1, 0)
        span = None if is_full else occupied_span(stored, blank)
    axes = _axes(header, stored.ndim)
    native = Native.of("FITS", header, stored.ndim)
    native = replace(native, tables=fits_header.tables_of(header, units))
    image = Image(
        stored,
        axes,
        data_range=span,
        unit=str(header.get("BUNIT") or "") or None,
        bayer=_bayer(header, stored.shape),
        geometry=Geometry.stated([1.0 for letter in axes if letter in SPACE], None, native=native),
    )
    return rescaled(image, scale, zero).with_blanks(blank).squeezed()


def _bayer(header: Any, shape: tuple[int, ...]) -> str | None:
    """Cameras state the pattern of the sensor's top left corner, and how far it is shifted."""
    pattern = str(header.get("BAYERPAT", "")).strip().upper()
    is_developed = len(shape) == 3 and shape[0] == 3  # programs leave the card in place
    if sorted(pattern) != sorted("RGGB") or len(shape) < 2 or is_developed:
        return None
    down, across = (int(float(header.get(f"{axis}BAYROFF") or 0)) for axis in "YX")
    down += _rows_to_the_top(header, shape)
    return "".join(np.roll(np.reshape(list(pattern), (2, 2)), (down, across), (0, 1)).flat)


def _rows_to_the_top(header: Any, shape: tuple[int, ...]) -> int:
    is_upside_down = str(header.get("ROWORDER", "")).strip().upper() == "BOTTOM-UP"
    return shape[-2] - 1 if is_upside_down else 0


def _axes(header: Any, ndim: int) -> str:
    """Beside two axes of the sky, no other is space. A lone spectrum is a signal like any."""
    kinds = [str(header.get(f"CTYPE{n}", "")).upper() for n in range(1, ndim + 1)]
    has_sky = sum(bool(_SKY.match(kind)) for kind in kinds) == 2
    letters, plane = "", ["X", "Y"]
    for kind in kinds:
        letter = next((key for key, pattern in _NOT_SPACE.items() if pattern.match(kind)), None)
        if letter is None and has_sky and not _SKY.match(kind):
            letter = "P"
        letters += letter or (plane.pop(0) if plane else "Q")
    is_whole_plane = "Y" in letters
    return (letters if is_whole_plane else "XY".ljust(ndim, "P")[:ndim])[::-1]


def write_fits(path: Path, image: Image, native: Native) -> None:
    """Write the values with the input's coordinates, their tables, and its unit."""
    from astropy.io import fits

    with _quiet():
        header, tables, parts = _of_the_result(image, native)
        values = image.data if parts == 1 else image.data / np.float32(parts)
        content = io.BytesIO()
        units = fits.HDUList([fits.PrimaryHDU(native.as_stored(values), header), *tables])
        units.writeto(content, output_verify="silentfix+ignore")
    with atomic_write(path) as file:
        file.write(content.getbuffer())


def begin_fits(path: Path, image: Image, native: Native) -> Put:
    from astropy.io import fits

    shape = native.as_stored(image.data).shape
    with _quiet():
        header, tables, parts = _of_the_result(image, native)
        dtype = image.dtype if parts == 1 else np.result_type(image.dtype, np.float32)
        unit = fits.PrimaryHDU(np.zeros((1,) * len(shape), dtype), header)
        unit.verify("silentfix+ignore")
        header = unit.header
        header.update({f"NAXIS{axis}": size for axis, size in enumerate(shape[::-1], 1)})
        offset = path.write_bytes(header.tostring().encode("ascii"))
        os.truncate(path, offset + -(-math.prod(shape) * dtype.itemsize // _BLOCK) * _BLOCK)
        for table in tables:
            fits.append(path, table.data, table.header, verify=False)
    kind = "f" if dtype.kind == "f" else "u" if dtype.itemsize == 1 else "i"

    def put(box: Box, values: np.ndarray) -> None:
        values = values if parts == 1 else values / np.float32(parts)
        if zero := header.get("BZERO"):  # how the integers that FITS lacks are kept
            values = values ^ values.dtype.type(zero)
        stored = native.as_stored(values).astype(f">{kind}{dtype.itemsize}")
        write_box(path, offset, shape, native.box_as_stored(box), stored)

    return put


def _of_the_result(image: Image, native: Native) -> tuple[Any, list[Any], int]:
    """The header, its tables, and among how many pixels each of the input's is shared."""
    header, tables = fits_header.kept(native.header), [table.copy() for table in native.tables]
    if image.unit:
        header["BUNIT"] = image.unit
    moves = dict(enumerate(native.moves(image.axes)[::-1], 1))
    if moves := {axis: move for axis, move in moves.items() if move != Move()}:
        fits_header.move(header, tables, moves)
    parts = math.prod(move.factor for move in moves.values())
    if image.bayer and parts == 1:
        header["BAYERPAT"] = image.bayer
        header["YBAYROFF"] = _rows_to_the_top(header, image.shape) % 2
    if parts == 1 or not fits_header.is_amount_in_a_pixel(image.unit):
        return header, tables, 1
    header["COMMENT"] = f"The flux of each input pixel is shared among {parts} pixels."
    return header, tables, parts

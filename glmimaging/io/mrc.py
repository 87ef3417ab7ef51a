"""MRC, the format of electron microscopes and of density maps."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging.image import SPACE, Geometry, Image, Native
from glmimaging.io import extras
from glmimaging.io.refusal import Refusal, SizeCheck
from glmimaging.io.stored import occupied_span

# IMOD writes its stamp and its flags at this offset. The lowest flag says that bytes are signed.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817


def read_mrc(path: Path, check_size: SizeCheck) -> Image:
    """Read sections, rows and columns as they are stored, whichever of X, Y and Z they are."""
    mrcfile = extras.require("mrcfile", extra="mrc")
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")  # of older files, which lack stamps but can be read
        with mrcfile.open(path, permissive=True, header_only=True) as file:
            header = file.header.copy()
        check_size((int(header.nz), int(header.ny), int(header.nx)))
        with mrcfile.open(path, permissive=True) as file:
            if file.data is None:
                raise Refusal(f"the MRC file is truncated or damaged ({complaints[-1].message})")
            stored = np.array(file.data)
    stamp, flags = np.frombuffer(header.tobytes(), header.dtype["mode"], 2, _IMOD_OFFSET)
    if stored.dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        stored = stored.view(np.uint8)
    # Space group 0 is a stack of images, and those from 401 are stacks of volumes.
    axes = "PYX" if header.ispg == 0 and stored.ndim == 3 else "PZYX"[-stored.ndim :]
    sizes = [_voxel_size(header, name) for name in _cell_axes(header)]
    spacing = sizes[-sum(letter in SPACE for letter in axes) :]
    geometry = Geometry.stated(spacing, "Å", native=Native.of("MRC", header, stored.ndim))
    span = occupied_span(stored) if stored.dtype.kind in "iu" else None
    return Image(stored, axes, data_range=span, geometry=geometry).squeezed()


def _cell_axes(header: Any) -> list[str]:
    """The axis of the cell along which sections, rows and columns run."""
    numbers = [int(header.maps), int(header.mapr), int(header.mapc)]
    return [
        "xyz"[number - 1] for number in (numbers if sorted(numbers) == [1, 2, 3] else [3, 2, 1])
    ]


def _voxel_size(header: Any, name: str) -> float:
    return float(header.cella[name]) / (int(header[f"m{name}"]) or np.inf)


def write_mrc(path: Path, image: Image, native: Native) -> None:
    """Write float32 values with the input's cell, origin and order of axes."""
    import mrcfile

    old = native.header
    with mrcfile.new(path, native.as_stored(np.asarray(image.data, np.float32))) as file:
        new = file.header
        for field in ("ispg", "mx", "my", "mz", "mapc", "mapr", "maps"):
            new[field] = old[field]
        for field in ("nxstart", "nystart", "nzstart", "cella", "cellb", "origin"):
            new[field] = old[field]
        # Both lists end with the columns.
        refined = zip(_cell_axes(old)[::-1], "xyz", native.centres[::-1], strict=False)
        for name, stored_name, centre in refined:
            new[f"m{name}"] *= native.factor
            new[f"n{stored_name}start"] *= native.factor
            new.origin[name] -= centre * _voxel_size(new, name)

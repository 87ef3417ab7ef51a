"""Writing maps and tables, each whole or not at all."""

import csv
import gzip
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from glmimaging._base.atomic import atomic_write
from glmimaging.io.medical import NIFTI_UNITS
from glmimaging.io.record import MILLIMETRES, Geometry, ImageFile

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
_MOST_DOTS = 2**32 - 1  # a resolution is a ratio of two 32-bit integers


def write_tiff(path: Path, image: ImageFile) -> None:
    """Write float32 values, labelled so that no reader takes a stack for colour."""
    data, geometry = np.asarray(image.data, np.float32), _in_a_fitting_unit(image.geometry)
    has_channels = image.channel_axis is not None
    n_axes = data.ndim - has_channels
    options: dict[str, Any] = {"photometric": "minisblack"} if data.ndim > 1 else {}
    if has_channels and data.shape[-1] == 3 and n_axes == 2:
        options = {"photometric": "rgb", "planarconfig": "contig", **_plain_resolution(geometry)}
    elif (has_channels or geometry is not None) and 2 <= n_axes <= 4:
        axes = "TZYX"[-n_axes:]
        if has_channels:
            data, axes = np.moveaxis(data, -1, -3), axes.replace("Y", "CY")
        options |= _imagej_options(axes, geometry)
    with atomic_write(path) as file:
        tifffile.imwrite(tifffile.FileHandle(file, "wb", name=path.name), data, **options)


def _is_storable(sizes: Iterable[float]) -> bool:
    return all(1 / _MOST_DOTS < size < _MOST_DOTS for size in sizes)


def _in_a_fitting_unit(geometry: Geometry | None) -> Geometry | None:
    """An electron microscope's pixels, stated in metres, are too small for a TIFF tag."""
    if geometry is None or _is_storable(geometry.spacing):
        return geometry
    if geometry.unit not in MILLIMETRES:
        return None
    factor = MILLIMETRES[geometry.unit] / MILLIMETRES["nm"]
    spacing = tuple(size * factor for size in geometry.spacing)
    return Geometry(spacing, "nm") if _is_storable(spacing) else None


def _plain_resolution(geometry: Geometry | None) -> dict[str, Any]:
    if geometry is None or geometry.unit not in MILLIMETRES:
        return {}
    height, width = (size * MILLIMETRES[geometry.unit] / 10 for size in geometry.spacing)
    if not _is_storable((height, width)):
        return {}
    return {"resolution": (1 / width, 1 / height), "resolutionunit": "centimeter"}


def _imagej_options(axes: str, geometry: Geometry | None) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": axes}
    if "C" in axes:
        metadata["mode"] = "composite"
    if geometry is None:
        return {"imagej": True, "metadata": metadata}
    *depth, height, width = geometry.spacing
    if depth:
        metadata["spacing"] = depth[-1]
    unit = geometry.unit or "pixel"
    metadata["unit"] = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in unit)
    return {"imagej": True, "metadata": metadata, "resolution": (1 / width, 1 / height)}


def write_nifti(path: Path, data: np.ndarray, geometry: Geometry) -> None:
    """Write a compressed float32 volume that overlays the one whose geometry is given."""
    import nibabel

    volume = nibabel.Nifti1Image(np.asarray(data, np.float32), geometry.affine)
    names = {unit: name for name, unit in NIFTI_UNITS.items()}
    volume.header.set_xyzt_units(names.get(geometry.unit or "", "unknown"))
    with atomic_write(path) as file:
        file.write(gzip.compress(volume.to_bytes(), compresslevel=1, mtime=0))


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> None:
    """Write a table in which a spreadsheet takes no text for a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_cell, columns))
    writer.writerows([_as_cell(row.get(column)) for column in columns] for row in rows)
    with atomic_write(path) as file:
        file.write(text.getvalue().encode("utf-8", errors="backslashreplace"))


def _as_cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_MARKS):
        return f"'{value}"
    return value

"""Writing maps and tables, each whole or not at all."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import PIL.Image
import tifffile
from PIL import PngImagePlugin

from glmimaging._base.atomic import atomic_write
from glmimaging.image import MILLIMETRES, SPACE, Geometry, Image, Native
from glmimaging.io import fits, mrc, nifti, ome_zarr

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
_MOST_DOTS = 2**32 - 1  # a resolution is a ratio of two 32-bit integers


def write_tiff(path: Path, image: Image) -> None:
    """Write float32 values, labelled so that no reader takes a stack for colour or for time."""
    data, geometry = np.asarray(image.data, np.float32), _in_a_fitting_unit(image.geometry)
    letters, axes = image.axes, _hyperstack_axes(image)
    options: dict[str, Any] = {"photometric": "minisblack"} if data.ndim > 1 else {}
    is_only_space = set(letters) <= set(SPACE)
    if image.is_colour and data.ndim == 3 and set(letters[:2]) <= set(SPACE):
        options = {"photometric": "rgb", "planarconfig": "contig", **_plain_resolution(geometry)}
    elif axes is not None and (geometry is not None or not is_only_space):
        data = data if image.channel_axis is None else np.moveaxis(data, -1, -3)
        options |= _imagej_options(axes, geometry, image.frame_seconds)
    elif not set(letters[: image.channel_axis]) <= set(SPACE):
        options["metadata"] = {"axes": letters}
    _save_tiff(path, data, options)


def _save_tiff(path: Path, data: np.ndarray, options: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        tifffile.imwrite(tifffile.FileHandle(file, "wb", name=path.name), data, **options)


def _hyperstack_axes(image: Image) -> str | None:
    """ImageJ's names for the axes, with channels before the rows, or None if it has none."""
    letters = re.sub(f"[{SPACE}]", "Q", image.axes[: image.channel_axis])
    known = {"QQ": "YX", "QQQ": "ZYX", "TQQ": "TYX", "TQQQ": "TZYX", "QQQQ": "TZYX"}
    if image.channel_axis is None:
        return (known | {"CQQ": "CYX"}).get(letters)
    return known[letters].replace("Y", "CY") if letters in known else None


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


def _imagej_options(axes: str, geometry: Geometry | None, seconds: float | None) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": axes}
    if "T" in axes and seconds:
        metadata["finterval"] = seconds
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


def write_ome_tiff(path: Path, image: Image, native: Native) -> None:
    """Write float32 values with the input's axes, voxel size, time step and names of channels."""
    data, axes, geometry = np.asarray(image.data, np.float32), image.axes, image.geometry
    pixels = ElementTree.fromstring(native.header).find(".//{*}Pixels")
    assert pixels is not None
    assert geometry is not None
    if axes.endswith("C"):  # which reading moved from its place in the file's order
        order = pixels.get("DimensionOrder", "XYCZT")[::-1]
        place = sum(letter in order[: order.index("C")] for letter in axes)
        data, axes = np.moveaxis(data, -1, place), axes[:place] + "C" + axes[place:-1]
    metadata: dict[str, Any] = {"axes": axes}
    metadata |= {key: value for key, value in pixels.items() if key.startswith("TimeIncrement")}
    if geometry.unit is not None:
        space = [letter for letter in axes if letter in SPACE]
        for letter, size in zip(space, geometry.spacing, strict=True):
            if f"PhysicalSize{letter}" in pixels.attrib:
                metadata[f"PhysicalSize{letter}"] = size
                metadata[f"PhysicalSize{letter}Unit"] = geometry.unit.replace("um", "µm")
    names = [channel.get("Name") for channel in pixels.findall("{*}Channel")]
    if "C" in axes and all(names) and len(names) == data.shape[axes.index("C")]:
        metadata["Channel"] = {"Name": names}
    photometric = "rgb" if image.is_colour else "minisblack"
    _save_tiff(path, data, {"ome": True, "photometric": photometric, "metadata": metadata})


_NATIVE_WRITERS = {
    "NIfTI": ("nii.gz", nifti.write_nifti),
    "FITS": ("fits", fits.write_fits),
    "MRC": ("mrc", mrc.write_mrc),
    "OME-TIFF": ("ome.tif", write_ome_tiff),
    "OME-Zarr": ("ome.zarr", ome_zarr.write_zarr),
}


def write_native(stem: Path, image: Image) -> None:
    """Write `image` in the format of the file whose geometry it has, if that has a writer."""
    native = image.geometry.native if image.geometry else None
    if native is None:
        return
    has_ome_axes = re.fullmatch(r"(?!.*(.).*\1)[TZC]*YX[CS]?", image.axes)  # each at most once
    if native.format == "OME-TIFF" and not has_ome_axes:
        return  # the plain TIFF keeps what the flags have made of them
    suffix, write = _NATIVE_WRITERS[native.format]
    write(stem.with_name(f"{stem.name}.{suffix}"), image, native)


def write_png(path: Path, colours: np.ndarray, white: float) -> None:
    """Write 8 bits of each colour for looking at, with the value of white in a note."""
    levels = np.rint(np.clip(colours / (white or 1), 0, 1) * 255).astype(np.uint8)
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Description", f"Black is 0 and white is {white:.6g}.")
    with atomic_write(path) as file:
        PIL.Image.fromarray(levels).save(file, "PNG", pnginfo=notes)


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

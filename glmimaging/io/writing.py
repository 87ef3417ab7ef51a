"""Writing maps and tables, each whole or not at all."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from PIL import PngImagePlugin

from glmimaging._base.arrays import Shape
from glmimaging._base.atomic import atomic_write
from glmimaging._base.boxes import Box
from glmimaging._base.errors import warn
from glmimaging.image import Image, Native
from glmimaging.io import fits, mrc, nifti, ome_zarr, profiles
from glmimaging.io.growing import Put
from glmimaging.io.lazy import loaded
from glmimaging.io.tiff_writing import begin_tiff, has_ome_axes, write_ome_tiff, write_tiff

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
_NATIVE_WRITERS = {
    "NIfTI": ("nii.gz", nifti.write_nifti),
    "FITS": ("fits", fits.write_fits),
    "MRC": ("mrc", mrc.write_mrc),
    "OME-TIFF": ("ome.tif", write_ome_tiff),
    "OME-Zarr": ("ome.zarr", ome_zarr.write_zarr),
}


def write_map(stem: Path, image: Image, dtype: Any = None) -> list[Path]:
    """Write a TIFF, and a file in the input's format if that has a writer. Returns their paths.

    `dtype` is float32 by default, and ``"input"`` stands for the type of the image's file.
    """
    image = replace(image, values=_cast(image.data, _type_of_map(image, dtype)))
    paths = [stem.with_name(f"{stem.name}.tif")]
    write_tiff(paths[0], image)
    if native := _native(image):
        suffix, write = _NATIVE_WRITERS[native.format]
        paths.append(stem.with_name(f"{stem.name}.{suffix}"))
        write(paths[1], image, native)
    return paths


def begin_map(stem: Path, image: Image, dtype: Any, step: Shape) -> Put:
    """The files of `write_map`, to be filled by boxes that start at multiples of `step`.

    Only the shape of the image's values counts. A NIfTI file is left to `end_map`.
    """
    dtype = _type_of_map(image, dtype)
    image = replace(image, values=np.broadcast_to(np.zeros((), dtype), image.shape))
    puts = [begin_tiff(stem.with_name(f"{stem.name}.tif"), image, step)]
    if (native := _native(image)) and native.format != "NIfTI":
        path = stem.with_name(f"{stem.name}.{_NATIVE_WRITERS[native.format][0]}")
        if native.format == "OME-TIFF":
            puts.append(begin_tiff(path, image, step))
        elif native.format == "OME-Zarr":
            puts.append(ome_zarr.begin_zarr(path, image, native, step))
        else:
            begin = fits.begin_fits if native.format == "FITS" else mrc.begin_mrc
            puts.append(begin(path, image, native))

    def put(box: Box, values: np.ndarray) -> None:
        values = _cast(values, dtype)
        for each in puts:
            each(box, values)

    return put


def end_map(stem: Path, image: Image, dtype: Any) -> None:
    """NIfTI is compressed as a whole. So was its input, which therefore fits in memory."""
    if (native := _native(image)) and native.format == "NIfTI":
        image = replace(image, values=_cast(loaded(image.values), _type_of_map(image, dtype)))
        nifti.write_nifti(stem.with_name(f"{stem.name}.nii.gz"), image, native)


def _native(image: Image) -> Native | None:
    """That of an input whose format has a writer."""
    native = image.geometry.native if image.geometry else None
    if native is None or native.format not in _NATIVE_WRITERS:
        return None
    # The plain TIFF keeps what the flags have made of the axes.
    return None if native.format == "OME-TIFF" and not has_ome_axes(image) else native


def _type_of_map(image: Image, dtype: Any) -> np.dtype:
    if isinstance(dtype, str) and dtype == "input":
        dtype = image.stored_dtype or image.dtype
    dtype = np.dtype(dtype or np.float32).newbyteorder("=")
    if dtype.kind in "iu":
        return dtype
    # Few formats hold half or extended precision.
    return np.dtype(np.float64 if dtype.kind in "fc" and np.finfo(dtype).bits > 32 else np.float32)


def _cast(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind == "f":
        return values.astype(dtype, copy=False)
    limits, whole = np.iinfo(dtype), np.rint(values.astype(np.float64))
    # The largest integer of 64 bits rounds up to a float that does not fit.
    highest = limits.max if limits.bits < 64 else np.nextafter(float(limits.max), 0)
    clipped = np.clip(whole, limits.min, highest)
    if count := np.count_nonzero(clipped != whole):
        warn(
            f"{count:,} values, from {whole.min():.0f} to {whole.max():.0f}, do not fit {dtype} "
            "and are clipped",
            UserWarning,
        )
    return clipped.astype(dtype)


def write_png(
    path: Path, colours: np.ndarray, white: float, black: float = 0.0, profile: bytes | None = None
) -> None:
    """Write 8 bits of each colour for looking at, with the values of black and white in a note."""
    levels = np.rint(np.clip((colours - black) / (white - black or 1), 0, 1) * 255).astype(np.uint8)
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Description", f"Black is {black:.6g} and white is {white:.6g}.")
    profile = profiles.for_samples(profile, 1 if levels.ndim == 2 else levels.shape[-1])
    with atomic_write(path) as file:
        PIL.Image.fromarray(loaded(levels)).save(
            file, "PNG", pnginfo=notes, icc_profile=profile, compress_level=2
        )


def write_csv(
    path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, object]], digits: int = 6
) -> None:
    """Write a table in which a spreadsheet takes no text for a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_as_cell(column, digits) for column in columns)
    writer.writerows([_as_cell(row.get(column), digits) for column in columns] for row in rows)
    with atomic_write(path) as file:
        file.write(text.getvalue().encode("utf-8", errors="backslashreplace"))


def _as_cell(value: object, digits: int) -> object:
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_MARKS):
        return f"'{value}"
    return value

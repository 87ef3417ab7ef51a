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

from glmimaging._base.atomic import atomic_write
from glmimaging._base.errors import warn
from glmimaging.image import Image
from glmimaging.io import fits, mrc, nifti, ome_zarr, profiles
from glmimaging.io.tiff_writing import has_ome_axes, write_ome_tiff, write_tiff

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
    image = replace(image, values=_cast(image, dtype))
    paths = [stem.with_name(f"{stem.name}.tif")]
    write_tiff(paths[0], image)
    native = image.geometry.native if image.geometry else None
    if native is None or native.format not in _NATIVE_WRITERS:
        return paths
    if native.format == "OME-TIFF" and not has_ome_axes(image):
        return paths  # the plain TIFF keeps what the flags have made of them
    suffix, write = _NATIVE_WRITERS[native.format]
    paths.append(stem.with_name(f"{stem.name}.{suffix}"))
    write(paths[1], image, native)
    return paths


def _cast(image: Image, dtype: Any) -> np.ndarray:
    if isinstance(dtype, str) and dtype == "input":
        dtype = image.stored_dtype or image.dtype
    dtype = np.dtype(dtype or np.float32).newbyteorder("=")
    if dtype.kind not in "iu":  # few formats hold half or extended precision
        is_double = dtype.kind in "fc" and np.finfo(dtype).bits > 32
        return image.data.astype(np.float64 if is_double else np.float32, copy=False)
    limits, whole = np.iinfo(dtype), np.rint(image.data.astype(np.float64))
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
        PIL.Image.fromarray(levels).save(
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

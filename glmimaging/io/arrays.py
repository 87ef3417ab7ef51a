"""Masks, kernels, angles and noise maps, from an image file or from text."""

import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from glmimaging._base.errors import warn
from glmimaging.image import Image
from glmimaging.io import bart, sources
from glmimaging.io.formats import BART, format_of
from glmimaging.io.images import read_image
from glmimaging.io.lazy import in_chunks
from glmimaging.io.text import read_numbers

# A mask that was compressed or drawn with a soft brush is still nearly all black or white.
_MOST_GREY_IN_A_MASK = 0.1


def _read(path: Path, most_loaded: float = math.inf, *, expect_list: bool = False) -> Image:
    """With more values than `most_loaded` it is a Dask array, so arithmetic on it is by parts."""
    if format_of(path) is None:
        file, name = sources.split(path)
        if name is not None:
            raise ValueError(f"{file}: it has no named arrays, so leave out ':{name}'")
        return Image(read_numbers(path, expect_list=expect_list))
    image = read_image(path, most_loaded=most_loaded)
    if image.dtype.kind == "c":
        raise ValueError(f"{path}: its values must be real, but they are complex")
    is_large = math.prod(image.shape) > most_loaded
    return replace(image, values=in_chunks(image.values)) if is_large else image


def _has_transparency(path: Path, image: Image) -> bool:
    """In a picture of integers, nothing else makes blanks."""
    kind, stored = format_of(path), image.stored_dtype or image.dtype
    return bool(kind and kind.is_picture and stored.kind == "u" and np.isnan(image.values).any())


def _finite(path: str | os.PathLike[str], image: Image) -> np.ndarray:
    if not np.isfinite(image.values).all():
        raise ValueError(f"{path}: its values must be finite, but some are NaN or infinite")
    return image.values.astype(np.float64)


def read_array(path: str | os.PathLike[str], *, expect_list: bool = False) -> np.ndarray:
    """Finite real values in double precision, of one channel."""
    image = _read(Path(path), expect_list=expect_list)
    if image.channel_axis is not None and not image.is_colour:
        warn(f"{image.name} has {image.shape[-1]} channels; their mean is used", UserWarning)
    image = image.grey()
    if _has_transparency(Path(path), image):
        image = replace(image, values=np.nan_to_num(image.data))
    return _finite(path, image)


def read_coil_maps(path: str | os.PathLike[str]) -> np.ndarray:
    """With the coils first. BART's ecalib writes two sets, of which the first is the usual one."""
    image = read_image(path)
    if format_of(Path(path)) is not BART:
        return image.data
    first, *others = bart.sets_of_maps(Path(path), image.data)
    if share := np.mean(np.any(others, axis=(0, 1))) if others else 0:
        warn(
            f"only the first set of maps in {image.name} is used, though the others are not 0 in "
            f"{share:.0%} of the image; if the object folds over there, the result is wrong there",
            UserWarning,
        )
    return first


def read_noise_map(path: str | os.PathLike[str], most_loaded: float = math.inf) -> np.ndarray:
    """Noise levels with their channels, unchecked: only those of observed values matter."""
    return _read(Path(path), most_loaded).values.astype(np.float64)


def read_mask(
    path: str | os.PathLike[str], most_loaded: float = math.inf, *, marks_holes: bool = False
) -> np.ndarray:
    """True where observed: where the file is white, 1, 255 or true, unless it ``marks_holes``."""
    image = _read(Path(path), most_loaded)
    image = image.grey() if image.is_colour else image
    if _has_transparency(Path(path), image):  # the ground is what the paint stands out from
        ground = 0 if np.nanmin(image.values) > image.span / 2 else image.span
        image = replace(image, values=np.where(np.isnan(image.values), ground, image.values))
    values = _finite(path, image)
    if marks_holes and _may_be_flags(Path(path), image):
        values = (values != 0).astype(np.float64)
    levels = values / (float(np.abs(values).max()) or 1)
    if levels.min() < 0 or np.mean(np.abs(levels - 0.5) < 0.25) > _MOST_GREY_IN_A_MASK:
        distinct = np.asarray(np.unique(values))
        raise ValueError(
            f"{path}: a mask has two values, 0 for black and 1 or 255 for white; "
            f"this has {len(distinct)} from {distinct[0]:g} to {distinct[-1]:g}"
        )
    if not np.isin(levels, (0, 1)).all():
        name = sources.title(Path(path))
        warn(f"{name} has grey values; those above half count as white", UserWarning)
    observed = (levels > 0.5) != marks_holes
    if not observed.any():
        raise ValueError(f"{path}: the mask marks everything as missing")
    return observed


def _may_be_flags(path: Path, image: Image) -> bool:
    """Instruments give each kind of bad pixel a bit. Compression and brushes make greys instead."""
    kind = format_of(path)
    is_drawn = kind is not None and kind.is_picture and kind.name not in ("TIFF", "NIfTI")
    is_white = image.values.max() == image.span and image.dtype.kind == "u"
    is_mostly_good = np.mean(image.values == 0) >= 0.5  # which a photograph is not
    return not (is_drawn or is_white) and bool(is_mostly_good) and not np.mod(image.values, 1).any()


def read_kernel(path: str | os.PathLike[str]) -> np.ndarray:
    """A blur kernel, scaled to sum to 1 so that results keep the observation's units."""
    kernel = read_array(path)
    total = kernel.sum()
    if not total > 1e-6 * np.abs(kernel).sum():
        raise ValueError(f"{path}: a blur kernel must have a positive sum; this has {total:.3g}")
    return kernel / total


def read_angles(path: str | os.PathLike[str]) -> np.ndarray:
    """One row or column of angles, which may follow a column that numbers them."""
    table = read_array(path, expect_list=True)
    if table.ndim == 2 and table.shape[1] == 2 and len(table) > 1:
        counter = table[:, 0]
        if counter[0] in (0, 1) and (np.diff(counter) == 1).all():
            return table[:, 1]
    if table.size != max(table.shape):
        raise ValueError(f"{path}: angles must be one row or one column; this is {table.shape}")
    return table.ravel()

"""Masks, kernels, angles and noise maps, from an image file or from text."""

import os
import warnings
from pathlib import Path

import numpy as np

from glmimaging.image import Image
from glmimaging.io import sources
from glmimaging.io.formats import format_of
from glmimaging.io.images import read_image
from glmimaging.io.text import read_numbers

# A mask that was compressed or drawn with a soft brush is still nearly all black or white.
_MOST_GREY_IN_A_MASK = 0.1


def _read(path: Path, *, expect_list: bool = False) -> Image:
    if format_of(path) is None:
        file, name = sources.split(path)
        if name is not None:
            raise ValueError(f"{file}: it has no named arrays, so leave out ':{name}'")
        return Image(read_numbers(path, expect_list=expect_list))
    image = read_image(path)
    if np.iscomplexobj(image.data):
        raise ValueError(f"{path}: its values must be real, but they are complex")
    return image


def _finite(path: str | os.PathLike[str], image: Image) -> np.ndarray:
    if not np.isfinite(image.data).all():
        raise ValueError(f"{path}: its values must be finite, but some are NaN or infinite")
    return image.data.astype(np.float64)


def read_array(path: str | os.PathLike[str], *, expect_list: bool = False) -> np.ndarray:
    """Finite real values in double precision, of one channel."""
    image = _read(Path(path), expect_list=expect_list)
    if image.channel_axis is not None and not image.is_colour:
        warnings.warn(
            f"{path} has {image.data.shape[-1]} channels; their mean is used", stacklevel=2
        )
    return _finite(path, image.grey())


def read_noise_map(path: str | os.PathLike[str]) -> np.ndarray:
    """Noise levels with their channels, unchecked: only those of observed values matter."""
    return _read(Path(path)).data.astype(np.float64)


def read_mask(path: str | os.PathLike[str], *, marks_holes: bool = False) -> np.ndarray:
    """True where observed: where the file is white, 1, 255 or true, unless it ``marks_holes``."""
    image = _read(Path(path))
    values = _finite(path, image.grey() if image.is_colour else image)
    levels = values / (np.abs(values).max() or 1)
    if levels.min() < 0 or np.mean(np.abs(levels - 0.5) < 0.25) > _MOST_GREY_IN_A_MASK:
        raise ValueError(
            f"{path}: a mask has two values, 0 for black and 1 or 255 for white; "
            f"this has {len(np.unique(values))} from {values.min():g} to {values.max():g}"
        )
    if not np.isin(levels, (0, 1)).all():
        warnings.warn(f"{path} has grey values; those above half count as white", stacklevel=2)
    observed = (levels > 0.5) != marks_holes
    if not observed.any():
        raise ValueError(f"{path}: the mask marks everything as missing")
    return observed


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

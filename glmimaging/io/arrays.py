"""Masks, kernels and angles, from an image file or from text."""

import os
import warnings
from pathlib import Path

import numpy as np

from glmimaging.io.images import format_of, read_image
from glmimaging.io.text import read_numbers

# A mask that was compressed or drawn with a soft brush is still nearly all black or white.
_MOST_GREY_IN_A_MASK = 0.1


def read_array(
    path: str | os.PathLike[str], *, expect_list: bool = False, grey: bool = True
) -> np.ndarray:
    """Finite real values in double precision."""
    path = Path(path)
    if format_of(path) is None:
        values = read_numbers(path, expect_list=expect_list)
    else:
        image = read_image(path)
        values = (image.grey() if grey else image).data
    if np.iscomplexobj(values) or not np.isfinite(values).all():
        raise ValueError(f"{path}: its values must be real and finite")
    return values.astype(np.float64)


def read_mask(path: str | os.PathLike[str]) -> np.ndarray:
    """True where the file is white, 1, 255 or true, and False where it is black or 0."""
    values = read_array(path)
    if not values.any():
        raise ValueError(f"{path}: the mask is zero everywhere")
    levels = values / np.abs(values).max()
    if levels.min() < 0 or np.mean(np.abs(levels - 0.5) < 0.25) > _MOST_GREY_IN_A_MASK:
        raise ValueError(
            f"{path}: a mask has two values, 0 for missing and 1 or 255 for observed; "
            f"this has {len(np.unique(values))} from {values.min():g} to {values.max():g}"
        )
    if not np.isin(levels, (0, 1)).all():
        warnings.warn(f"{path} has grey values; those above half count as observed", stacklevel=2)
    return levels > 0.5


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

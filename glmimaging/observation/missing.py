"""Entries of the data that are NaN or masked, and so were not observed."""

from typing import Any

import numpy as np

from glmimaging._base import validation, voice
from glmimaging._base.arrays import Shape


def read_data(y: Any, *, allow_complex: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The data in its own type, and True where it is missing; None if nothing is."""
    is_masked, name = np.ma.isMaskedArray(y), voice.the_data()
    data = validation.numeric_array(name, y.data if is_masked else y, allow_complex=allow_complex)
    if data.ndim == 0:
        raise ValueError(f"{name} must be an array with at least one axis, got a single number")
    missing = np.isnan(data) | (np.ma.getmask(y) if is_masked else False)
    return data, missing if missing.any() else None


def filled_from_nearest(planes: np.ndarray, observed: np.ndarray, grid: Shape) -> np.ndarray:
    """Each entry that was not observed takes the value of the nearest one in its plane that was."""
    from scipy.ndimage import distance_transform_edt

    holes = ~np.broadcast_to(observed, planes.shape).reshape(-1, *grid)
    nearest = (distance_transform_edt(hole, None, False, True) for hole in holes)
    pairs = zip(planes.reshape(holes.shape), nearest, strict=True)
    return np.reshape([plane[*index] for plane, index in pairs], planes.shape)

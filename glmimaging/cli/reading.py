"""Taking files as the flags say to."""

import argparse

import numpy as np

from glmimaging.io.record import ImageFile
from glmimaging.problems.units import warn_of_mix_up


def aligned(array: np.ndarray, image: ImageFile, options: argparse.Namespace) -> np.ndarray:
    """A mask, a kernel or a noise map, with the axes that ``image`` has once it is read."""
    # Text always gives a table, where a signal needs a list.
    if len(image.spatial_shape) == 1 and array.size == max(array.shape):
        return array.ravel()
    axis = options.channel_axis
    if axis is None or image.channel_axis is None or not -array.ndim <= axis < array.ndim:
        return array
    moved = np.moveaxis(array, axis, -1)
    fits = moved.ndim == image.data.ndim and all(
        size in (1, wanted) for size, wanted in zip(moved.shape, image.data.shape, strict=True)
    )
    return moved if fits else array


def warn_of_integer_units(stored: ImageFile, data_range: float | None, sigma: object) -> None:
    """The library's check of units, for integers that will reach it as floats."""
    if stored.data.dtype.kind in "iu":
        warn_of_mix_up(
            stored.data.dtype,
            stored.data,
            0.0,
            data_range or stored.span,
            range_was_given=bool(data_range or stored.data_range),
            given_sigma=sigma if isinstance(sigma, float) else None,
        )

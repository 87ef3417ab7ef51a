"""Taking files as the flags say to."""

import argparse
from pathlib import Path

import numpy as np

from glmimaging.check.units import warn_of_mix_up
from glmimaging.image import Folding, Image
from glmimaging.io.images import read_image


def aligned(array: np.ndarray, image: Image, options: argparse.Namespace) -> np.ndarray:
    """A mask, a kernel or a noise map, with the axes that ``image`` has once it is read."""
    # Text always gives a table, where a signal needs a list.
    if len(image.spatial_shape) == 1 and array.size == max(array.shape):
        return array.ravel()
    if image.folding is not None or image.axes.endswith("C") or options.axes:
        return _like_a_stack(array, image, options)
    axis = options.channel_axis
    if axis is None or image.channel_axis is None or not -array.ndim <= axis < array.ndim:
        return array
    moved = np.moveaxis(array, axis, -1)
    fits = moved.ndim == image.data.ndim and all(
        size in (1, wanted) for size, wanted in zip(moved.shape, image.data.shape, strict=True)
    )
    return moved if fits else array


def _like_a_stack(array: np.ndarray, image: Image, options: argparse.Namespace) -> np.ndarray:
    """An array that has only the axes of space holds for every frame and channel."""
    if array.ndim <= len(image.spatial_shape) or image.channel_axis is None:
        return array
    folding = image.folding or Folding(image.axes, image.data.shape)
    candidates = [array, array[..., None]]
    if folding.axes[-1] in "CS":  # an array may have its channels where the input's file has them
        told = options.axes.find(folding.axes[-1]) if options.axes else options.channel_axis
        places = [-3, -4] if told is None else [told]
        moved = [np.moveaxis(array, at, -1) for at in places if -array.ndim <= at < array.ndim]
        candidates = candidates + moved if told is None else moved + candidates
    folded = [folding.fold(candidate) for candidate in candidates if folding.fits(candidate)]
    alike = (one for one in folded if one.shape == image.data.shape)
    return next(alike, folded[0] if folded else array)


def read_input(source: Path, options: argparse.Namespace, **limits: float) -> Image:
    """An input of a command, with the axes that the file or the flags give it."""
    return read_image(source, channel_axis=options.channel_axis, axes=options.axes, **limits)


def warn_of_integer_units(stored: Image, data_range: float | None, sigma: object) -> None:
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

"""What goes with an input, such as its mask or its ground truth: from a file, or as an array."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base import errors, validation, voice
from glmimaging.image import Image, as_image
from glmimaging.io import arrays
from glmimaging.io.images import read_image
from glmimaging.io.lazy import in_chunks
from glmimaging.workflow.inputs import in_grey, other_axes, read_input, space_of
from glmimaging.workflow.options import Options


def values_of(name: str, given: Any) -> np.ndarray:
    """Those of the option `name`, as they are."""
    if isinstance(given, Path):
        return read_image(given).data
    return validation.numeric_array(voice.option(name), given, allow_complex=True)


def stated_mask(options: Options, most_loaded: float = math.inf) -> np.ndarray | None:
    """True where observed, from either of the two options that can say so."""
    name = "mask" if options.holes is None else "holes"
    if (given := getattr(options, name)) is None:
        return None
    if isinstance(given, Path):
        return arrays.read_mask(given, most_loaded, marks_holes=name == "holes")
    marked = validation.numeric_array(voice.option(name), given)
    if name == "holes" and not marked.any():
        return np.ones(marked.shape, bool)
    return validation.boolean_mask(voice.option(name), marked) != (name == "holes")


def is_map(value: Any) -> bool:
    return not (value is None or isinstance(value, str | float))


def map_of(name: str, given: Any, most_loaded: float = math.inf) -> np.ndarray:
    if isinstance(given, Path):
        return arrays.read_noise_map(given, most_loaded)
    if hasattr(given, "dask") and given.size > most_loaded:
        return given.astype(np.float64)
    return validation.numeric_array(voice.option(name), given).astype(np.float64)


def number_or_map(name: str, image: Image, options: Options) -> Any:
    """The value of the option `name`. A map gets the axes of `image`."""
    if not is_map(given := getattr(options, name)):
        return given
    levels = aligned(map_of(name, given), image, options)
    # A map is often blank where the data is.
    blank = image.unobserved
    if levels.shape == space_of(image):
        blank = np.asarray(blank.all(axis=other_axes(image)))
    if levels.shape == blank.shape and blank.any() and not blank.all():
        levels = np.where(blank, np.nanmedian(levels[~blank]), levels)
    return levels


def aligned(array: np.ndarray, image: Image, options: Options) -> np.ndarray:
    """`array` with the axes of `image`, or with only those of space if it holds for every frame."""
    space, others = space_of(image), other_axes(image)
    # Text always gives a table, where a signal needs a list.
    if len(space) == 1 and array.shape != image.shape and array.size == max(array.shape):
        return array.ravel()
    if array.ndim <= len(space) or not others:
        return array
    candidates = [array, array[..., None]]
    if image.channel_axis is not None:  # reading has moved the channels of the input to the end
        told = options.axes.find(image.axes[-1]) if options.axes else options.channel_axis
        places = [-3, -4] if told is None else [told]
        moved = [np.moveaxis(array, at, -1) for at in places if -array.ndim <= at < array.ndim]
        candidates = candidates + moved if told is None else moved + candidates
    fitting = [
        each
        for each in candidates
        if each.ndim == image.ndim
        and all(size in (1, full) for size, full in zip(each.shape, image.shape, strict=True))
    ]
    whole = [each for each in fitting if each.shape == image.shape]
    return np.broadcast_to((whole or fitting)[0], image.shape) if fitting else array


def read_truth(
    options: Options, layout: Image, *, is_scan: bool, most_loaded: float = math.inf
) -> Image:
    """The ground truth, with the shape of `layout`, which is that of the result."""
    given, shape = options.ground_truth, layout.shape
    name = str(given) if isinstance(given, Path) else voice.option("ground_truth")
    truth = (
        read_image(given, most_loaded=most_loaded) if isinstance(given, Path) else as_image(given)
    )
    is_told = options.axes or options.channel_axis is not None
    if is_told and truth.ndim == len(shape) + options.grey:
        truth = read_input(given, options, most_loaded)
    truth = in_grey(truth, options)
    data = in_chunks(truth.values) if math.prod(shape) > most_loaded else truth.data
    if not np.isfinite(data).all():
        validation.require_finite(name, np.asarray(data))
    data = data if truth.axes == layout.axes else aligned(data, layout, options)
    # A grey picture is read as one channel even if it was saved as colour.
    if data.shape == space_of(layout):
        data = np.broadcast_to(np.expand_dims(data, other_axes(layout)), shape)
    if data.squeeze().shape != tuple(size for size in shape if size > 1):
        raise ValueError(
            f"{name}: the ground truth has shape {data.shape}, but the result will have {shape}"
        )
    # Floats say nothing of a scanner's units, so they are taken to be in them.
    span = layout.span if is_scan and data.dtype.kind not in "iu" else truth.data_range
    return Image(data.reshape(shape), data_range=span)


def truth_in_units_of(estimate: np.ndarray, truth: Image, span: float) -> np.ndarray:
    """It may have been saved at another depth than the data, whose type or file implies `span`.

    Types alone do not tell: floats may hold grey levels or fractions of white.
    """
    stored, factor = truth.values, span / truth.span
    if 0.5 < factor < 2:
        return stored
    if np.abs(stored * factor - estimate).mean() < np.abs(stored - estimate).mean():
        errors.warn(f"the ground truth is scaled by {factor:.4g} to the data", UserWarning)
        return stored * factor
    return stored

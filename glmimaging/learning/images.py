"""Users' training images, checked and brought to the priors' units, and patches of them."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from glmimaging._base import validation, voice
from glmimaging._base.arrays import Shape
from glmimaging.check.units import warn_of_mix_up
from glmimaging.observation.colour import warn_of_possible_channels
from glmimaging.observation.span import range_of_type
from glmimaging.priors.base import FittedRange
from glmimaging.results.result import Samples, data_range_of

PATCH_PIXELS = 4096
COLOUR_SIZES = (3, 4)
# Of the images, over data_range. Beyond these, the squares of differences leave single precision.
USABLE_SPANS = (1e-6, 1e6)
SHARE_TOO_SMALL = 0.05  # of the pixels may lie in images that are shorter than a patch on an axis


def training_images(
    images: Any,
    data_range: float | None,
    channel_axis: int | None,
    sigmas: np.ndarray | None,
    declares_volumes: bool,
) -> tuple[list[np.ndarray], np.ndarray | None, FittedRange]:
    """Zero-mean float32 arrays with one number of axes, and `sigmas`, in the units that follow."""
    if data_range is not None:
        data_range = validation.positive_number("data_range", data_range)
    if isinstance(images, Samples):
        data_range = data_range or data_range_of(images)
        channel_axis = images.settings.get("channel_axis") if channel_axis is None else channel_axis
        images = list(images.samples)
    planes = []
    extremes: dict[np.dtype, list[float]] = defaultdict(list)
    for index, item in enumerate(each_image(images, channel_axis)):
        name = f"images[{index}]"
        image = validation.numeric_array(name, item)
        validation.require_finite(name, image)
        if channel_axis is None and not declares_volumes:
            _refuse_colour(name, image.shape)
            warn_of_possible_channels(image.shape)
        extremes[image.dtype] += [float(image.min()), float(image.max())]
        span = data_range or range_of_type(image.dtype)
        for channel in _channels(name, image, channel_axis):
            with np.errstate(over="ignore"):  # `_check_units` refuses such values
                centred = (channel - channel.mean(dtype=np.float64)) / span
                planes.append(centred.astype(np.float32))
    if not planes:
        raise ValueError("images is empty")
    if len({plane.ndim for plane in planes}) > 1:
        raise ValueError("images must all have the same number of axes")
    if all(plane.min() == plane.max() for plane in planes):
        raise ValueError("images are all constant, so there is nothing to learn from them")
    spans = {_check_units(dtype, values, data_range, sigmas) for dtype, values in extremes.items()}
    if sigmas is not None and len(spans) > 1:
        raise ValueError("sigma is in the images' units, but their types give them different ones")
    units = FittedRange(min(spans), max(float(np.ptp(plane)) for plane in planes))
    return planes, None if sigmas is None else sigmas / min(spans), units


def _check_units(
    dtype: np.dtype, extremes: list[float], data_range: float | None, sigmas: np.ndarray | None
) -> float:
    """The data range of the images of one type, after the checks that a problem would make."""
    span, found = data_range or range_of_type(dtype), max(extremes) - min(extremes)
    if found and not USABLE_SPANS[0] < found / span < USABLE_SPANS[1]:
        name = voice.option("data_range")
        raise ValueError(
            f"the {dtype} images span {found:.4g}, but {name} is {span:.4g}; pass the span of "
            f"a full-contrast image as {name}"
        )
    sigma = None if sigmas is None else float(sigmas.max())
    warn_of_mix_up(
        dtype,
        np.array(extremes),
        sigma or 0.0,
        span,
        range_was_given=data_range is not None,
        given_sigma=sigma,
    )
    return span


def channels_of_each(images: Any, channel_axis: int | None) -> list[int]:
    """Of images that `training_images` has accepted."""
    each = each_image(images, channel_axis)
    return [1 if channel_axis is None else np.shape(image)[channel_axis] for image in each]


def each_image(images: Any, channel_axis: int | None) -> Iterable[Any]:
    if hasattr(images, "ndim"):
        if images.ndim <= 2 + (channel_axis is not None):
            return [images]
        if images.ndim == 3:
            _refuse_colour("images", tuple(images.shape))
    if isinstance(images, str | bytes) or not np.iterable(images):
        raise ValueError(
            f"images must be a list of arrays, got {images!r:.80}; to learn from files, run "
            "'glmimaging fit'"
        )
    return images


def _channels(name: str, image: np.ndarray, channel_axis: int | None) -> np.ndarray:
    if image.ndim < 1 + (channel_axis is not None):
        raise ValueError(f"{name} has too few axes to be an image: its shape is {image.shape}")
    if channel_axis is None:
        return image[None]
    if validation.integer("channel_axis", channel_axis, minimum=-image.ndim) >= image.ndim:
        raise ValueError(f"channel_axis is {channel_axis}, but {name} has shape {image.shape}")
    return np.moveaxis(image, channel_axis, 0)


def _refuse_colour(name: str, shape: Shape) -> None:
    if len(shape) == 3 and shape[-1] in COLOUR_SIZES and shape[-2] > max(COLOUR_SIZES):
        remedy = voice.option("channel_axis", -1)
        raise ValueError(f"{name} has shape {shape}, like a colour image: give {remedy}")


def patch_shape(images: list[np.ndarray]) -> Shape:
    """A shape that the images with nearly all the pixels can hold, of at most `PATCH_PIXELS`."""
    shapes = np.array([image.shape for image in images])
    sizes = shapes.prod(axis=1)
    shortest = np.quantile(shapes, SHARE_TOO_SMALL, axis=0, weights=sizes, method="inverted_cdf")
    shape = shortest.astype(int).tolist()
    while math.prod(shape) > PATCH_PIXELS:
        shape[shape.index(max(shape))] -= 1 + max(shape) // 256
    return tuple(shape)


def cut_patches(
    images: list[np.ndarray], shape: Shape, count: int, generator: np.random.Generator
) -> np.ndarray:
    """Zero-mean patches in random order, spread evenly over the images that can hold one."""
    images = [image for image in images if np.all(np.greater_equal(image.shape, shape))]
    ends = np.cumsum([image.size for image in images])
    owners = np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count)
    patches = np.empty((count, *shape), np.float32)
    for patch, owner in zip(patches, generator.permutation(owners), strict=True):
        corner = generator.integers(np.subtract(images[owner].shape, shape) + 1)
        patch[...] = images[owner][tuple(map(slice, corner, corner + shape))]
        patch -= patch.mean()
    return patches

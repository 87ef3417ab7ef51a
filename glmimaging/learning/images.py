"""Users' training images, checked and brought to the priors' units, and patches of them."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from glmimaging import errors, validation
from glmimaging.arrays import Shape
from glmimaging.problems.units import default_data_range
from glmimaging.sampling.result import Samples

PATCH_PIXELS = 4096
COLOUR_SIZES = (3, 4)
# Floats that span more than this are unlikely to be meant as intensities between 0 and 1.
SUSPICIOUS_SPAN = 16


def training_images(
    images: Any, data_range: float | None, channel_axis: int | None
) -> list[np.ndarray]:
    """Zero-mean float32 arrays with one number of axes, in units of `data_range`."""
    if data_range is not None:
        data_range = validation.positive_number("data_range", data_range)
    if isinstance(images, Samples):
        data_range = data_range or images.settings.get("data_range", 1.0)
        channel_axis = images.settings.get("channel_axis") if channel_axis is None else channel_axis
        images = list(images.samples)
    planes = []
    for index, item in enumerate(_each_image(images, channel_axis)):
        name = f"images[{index}]"
        image = validation.numeric_array(name, item)
        validation.require_finite(name, image)
        span = data_range or default_data_range(image.dtype)
        for channel in _channels(name, image, channel_axis):
            planes.append(((channel - channel.mean(dtype=np.float64)) / span).astype(np.float32))
    if not planes:
        raise ValueError("images is empty")
    if len({plane.ndim for plane in planes}) > 1:
        raise ValueError("images must all have the same number of axes")
    widest = max(float(np.ptp(plane)) for plane in planes)
    if widest == 0:
        raise ValueError("images are all constant, so there is nothing to learn from them")
    if data_range is None and widest > SUSPICIOUS_SPAN:
        errors.warn(
            f"the images are floats that span {widest:.4g}, but data_range is 1 for floats; give "
            "data_range (such as 255), and the same to the problems that use this prior",
            errors.UnitsWarning,
        )
    return planes


def _each_image(images: Any, channel_axis: int | None) -> Iterable[Any]:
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
        _refuse_colour(name, image.shape)
        return image[None]
    if validation.integer("channel_axis", channel_axis, minimum=-image.ndim) >= image.ndim:
        raise ValueError(f"channel_axis is {channel_axis}, but {name} has shape {image.shape}")
    return np.moveaxis(image, channel_axis, 0)


def _refuse_colour(name: str, shape: Shape) -> None:
    if len(shape) == 3 and shape[-1] in COLOUR_SIZES and shape[-2] > max(COLOUR_SIZES):
        raise ValueError(f"{name} has shape {shape}, like a colour image: give channel_axis=-1")


def patch_shape(images: list[np.ndarray]) -> Shape:
    """The shape of the median image by size, cut down to about `PATCH_PIXELS`."""
    shape = list(sorted(images, key=np.size)[len(images) // 2].shape)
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

"""Labels as other programs save them."""

import os
from contextlib import suppress

import numpy as np
from PIL import Image as Picture

from glmimaging._base.arrays import Shape
from glmimaging.io.images import read_image


def read_labels(path: str | os.PathLike[str], shape: Shape) -> np.ndarray:
    """For a result of `shape`. Whole numbers come back as integers, and blanks as zero."""
    image = read_image(path)
    # tifffile marks any three planes as colours.
    if image.is_colour and image.dtype.kind == "u" and shape != (3, *image.spatial_shape):
        # A viewer shows a palette's colours, but the labels are its indices.
        with suppress(OSError), Picture.open(path) as picture:
            if picture.mode == "P" and picture.size[::-1] == image.spatial_shape:
                return np.asarray(picture)
        raise ValueError(f"{path} is a colour picture; save the labels as one channel of integers")
    values = np.where(image.unobserved, 0, image.data)
    # A file of several maps may call them channels, which reading has moved to the end.
    values = np.moveaxis(values, -1, 0) if image.channel_axis else values
    if values.ndim > len(shape) and np.isin(values, (0, 255)).all():
        return values > 0  # a stack of masks, as ImageJ saves them
    with np.errstate(invalid="ignore"):
        whole = values.real.astype(np.int64)
    return whole if np.array_equal(whole, values) else values

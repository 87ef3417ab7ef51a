"""Labels as other programs save them."""

import os
from contextlib import suppress

import numpy as np
from PIL import Image as Picture

from glmimaging.io.images import read_image


def read_labels(path: str | os.PathLike[str]) -> np.ndarray:
    """Integers if the file holds an image of labels, and else its weights. Blanks are zero."""
    image = read_image(path)
    if image.is_colour:
        # A viewer shows a palette's colours, but the labels are its indices.
        with suppress(OSError), Picture.open(path) as picture:
            if picture.mode == "P" and picture.size[::-1] == image.spatial_shape:
                return np.asarray(picture)
        raise ValueError(f"{path} is a colour picture; save the labels as one channel of integers")
    values = np.where(image.unobserved, 0, image.data)
    # A file of several maps may call them channels, which reading has moved to the end.
    values = np.moveaxis(values, -1, 0) if image.channel_axis else values
    with np.errstate(invalid="ignore"):
        whole = values.real.astype(np.int64)
    return whole if np.array_equal(whole, values) else values

"""Labels as other programs save them."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
import PIL.ImageOps
import tifffile

from glmimaging._base.arrays import Shape
from glmimaging.image import Image
from glmimaging.io import appearance, sources
from glmimaging.io.formats import format_of
from glmimaging.io.images import left_in_file, read_image
from glmimaging.io.lazy import loaded
from glmimaging.io.tiff import open_tiff

_LOOKED_UP = (tifffile.PHOTOMETRIC.PALETTE, tifffile.PHOTOMETRIC.MINISWHITE)
_INVERTED_GREYS = np.arange(255, -1, -1).repeat(3).tolist()


def read_labels(path: str | os.PathLike[str], shapes: Collection[Shape], most_loaded: float) -> Any:
    """An image of labels has one of `shapes`, and comes back as integers. Blanks are zero.

    With more than `most_loaded` values it is a Dask array, if its format can be read in parts.
    """
    image = read_image(path, most_loaded=most_loaded)
    file, name = sources.split(path)
    kind = getattr(format_of(file), "name", None)
    if kind == "JPEG":
        raise ValueError(f"{path} is a JPEG, which alters labels; save them as PNG or TIFF")
    # A viewer shows the colours of a look-up table, but the labels are its indices.
    values = None
    if kind == "TIFF":
        values = _indices_of_tiff(file, name, hasattr(image.values, "dask"))
    elif kind in ("PNG", "GIF", "BMP"):
        values = _indices_of_picture(file, image)
    if values is None:
        values = _planes(path, image, shapes)
    if values.shape not in shapes:  # weight maps, of which ImageJ saves masks as 0 and 255
        return values > 0 if loaded(((values == 0) | (values == 255)).all()) else values
    if values.dtype.kind in "iu":
        return values
    with np.errstate(invalid="ignore"):
        whole = values.real.astype(np.int64)
        return whole if loaded((whole == values).all()) else values


def _planes(path: str | os.PathLike[str], image: Image, shapes: Collection[Shape]) -> Any:
    is_picture = image.is_colour and (image.stored_dtype or image.dtype).kind == "u"
    # tifffile marks any three planes as colours.
    if is_picture and (3, *image.spatial_shape) not in shapes:
        raise ValueError(f"{path} is a colour picture; save the labels as one channel of integers")
    values = image.values
    values = values if image.dtype.kind in "iu" else np.where(np.isnan(values), 0, values)
    # A file of several maps may call them channels, which reading has moved to the end.
    return np.moveaxis(values, -1, 0) if image.channel_axis else values


def _indices_of_tiff(file: Path, name: str | None, is_lazy: bool) -> Any:
    with tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        if page.photometric not in _LOOKED_UP or page.samplesperpixel > 1:
            return None
        orientation = page.tags.valueof("Orientation")
    with open_tiff(file) as images:
        entry = images.chosen(name)
        indices = left_in_file(file, name, entry) if is_lazy else entry.load()
    return appearance.upright(Image(indices), orientation).values


def _indices_of_picture(file: Path, shown: Image) -> np.ndarray | None:
    """Encoders put a grey picture's levels into a palette in any order, so those stay as shown."""
    with PIL.Image.open(file) as picture:
        if picture.mode != "P" or getattr(picture, "n_frames", 1) > 1:
            return None
        if not shown.is_colour and picture.getpalette() != _INVERTED_GREYS:
            return None
        return np.asarray(PIL.ImageOps.exif_transpose(picture))

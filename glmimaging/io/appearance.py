"""Turning stored samples into what a viewer shows."""

from dataclasses import replace

import numpy as np

from glmimaging.image import Image
from glmimaging.io import profiles

# For each EXIF or TIFF orientation: swap rows and columns, then flip rows, then flip columns.
_ORIENTATIONS = {
    2: (False, False, True),
    3: (False, True, True),
    4: (False, True, False),
    5: (True, False, False),
    6: (True, False, True),
    7: (True, True, True),
    8: (True, True, False),
}


def white_level(samples: np.ndarray) -> float:
    """The value of white, or of full opacity."""
    return np.iinfo(samples.dtype).max if samples.dtype.kind in "iu" else 1.0


def upright(image: Image, orientation: int | None) -> Image:
    """Apply an EXIF or TIFF orientation to the last two spatial axes."""
    if orientation not in _ORIENTATIONS:
        return image
    swap, flip_rows, flip_columns = _ORIENTATIONS[orientation]
    rows, columns = (-2, -1) if image.channel_axis is None else (-3, -2)
    data, geometry = image.values, image.geometry
    if swap:
        data = data.swapaxes(rows, columns)
        if geometry is not None:
            *depth, height, width = geometry.spacing
            geometry = replace(geometry, spacing=(*depth, width, height))
    data = np.flip(data, (rows,) * flip_rows + (columns,) * flip_columns)
    return replace(image, values=data, geometry=geometry)


def without_opacity(image: Image, *, premultiplied: bool = False) -> Image:
    """Remove the last sample, the opacity. What is wholly transparent was not observed."""
    colour, alpha = image.values[..., :-1], image.values[..., -1:]
    white = white_level(colour)
    if premultiplied:
        plain = colour * (np.float64(white) / np.where(alpha, alpha, white))
        is_whole = colour.dtype.kind in "iu"
        colour = (np.minimum(np.rint(plain), white) if is_whole else plain).astype(colour.dtype)
    last = "S" if colour.shape[-1] == 3 else "C"
    image = replace(image, values=colour, axes=image.axes[:-1] + last)
    # Programs that have no use for the sample leave it 0 throughout.
    return image.with_blanks(alpha == 0) if alpha.any() else image


def from_cmyk(inks: np.ndarray, profile: bytes | None) -> np.ndarray:
    """RGB of CMYK samples, through the file's colour profile where it has one."""
    if profile and inks.dtype == np.uint8:
        import PIL.Image

        strip = PIL.Image.frombytes("CMYK", (inks.shape[-2], inks[..., 0, 0].size), inks.tobytes())
        return profiles.to_srgb(strip, profile).reshape(*inks.shape[:-1], 3)
    white = white_level(inks)
    rgb = (white - inks[..., :3]) * (1 - inks[..., 3:] / white)
    return (np.rint(rgb) if inks.dtype.kind in "iu" else rgb).astype(inks.dtype)


def grey_if_neutral(image: Image) -> Image:
    """One channel for a grey picture stored as colour, whose copies are no further evidence."""
    if image.channel_axis is None:
        return image
    values = image.values
    # A look at one corner spares most files from being read whole.
    for part in (values[(slice(8),) * (image.ndim - 1)], values):
        first = part[..., :1]
        if not ((part == first) | (np.isnan(part) & np.isnan(first))).all():
            return image
    return image.rearranged(range(image.ndim - 1))

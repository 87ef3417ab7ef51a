"""Writing a result for a file, with no sampling."""

from dataclasses import replace

import numpy as np

import glmimaging as gi
from glmimaging.io.writing import write_map


def written_back(source, folder, factor=1, centre=None, dtype=None, part=...):
    """The paths of a result that repeats each pixel of a `part` `factor` times along space."""
    image = gi.read(source)[part]
    values, space = image.data, [axis for axis, name in enumerate(image.axes) if name in "ZYXQ"]
    for axis in space:
        values = np.repeat(values, factor, axis)
    if factor != 1:
        centres = [(factor - 1) / 2 if centre is None else centre] * len(space)
        image = replace(image, geometry=image.geometry.refined(factor, centres))
    return write_map(folder / "mean", image.holding(values), dtype)

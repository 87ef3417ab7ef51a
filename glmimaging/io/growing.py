"""Files that are made empty at their full size, and then filled one box at a time."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging._base.boxes import Box

Put = Callable[[Box, np.ndarray], None]


def write_box(path: Path, offset: int, shape: Shape, box: Box, values: np.ndarray) -> None:
    """Into an array of `shape` that starts at `offset`. A mapping would crash on a full disk."""
    last_cut = max((at for at, size in enumerate(shape) if values.shape[at] < size), default=0)
    corner = np.array([span.start for span in box])
    strides = np.cumprod([values.itemsize, *shape[:0:-1]])[::-1]
    with path.open("r+b") as file:
        for place in np.ndindex(values.shape[:last_cut]):
            file.seek(offset + int(strides @ corner + strides[:last_cut] @ np.array(place, int)))
            file.write(values[place].tobytes())

"""The letters for axes, and joining those that are not space into one axis of channels.

Z, Y and X are space, and so is Q, of which the file says nothing. S is the colours of a pixel and
C other channels. T is time, E wavelength, energy or echo, K coil, L separate slices, and P any
other axis along which neighbours need not be alike.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

SPACE = "ZYXQ"
LETTERS = SPACE + "SCTEKLP"

_NAMES = {
    **{letter.lower(): letter for letter in "ZYXTC"},
    **dict.fromkeys(("depth", "plane", "pln", "slice", "slices"), "Z"),
    **dict.fromkeys(("row", "rows", "height", "lat", "latitude"), "Y"),
    **dict.fromkeys(("col", "column", "columns", "width", "lon", "longitude"), "X"),
    **dict.fromkeys(("batch", "position", "scene", "well", "member", "repeat"), "P"),
    **dict.fromkeys(("time", "times", "timepoint", "frame", "frames"), "T"),
    **dict.fromkeys(("ch", "channel", "channels", "band", "bands"), "C"),
    **dict.fromkeys(("energy", "wavelength", "echo"), "E"),
    **dict.fromkeys(("coil", "coils"), "K"),
}


def letters_for(names: Iterable[object]) -> str:
    """The letters for axes that a file names in words."""
    return "".join(_NAMES.get(str(name).strip().lower(), "Q") for name in names)


@dataclass(frozen=True)
class Folding:
    """The `axes` and the `shape` that an image had before it was folded."""

    axes: str
    shape: tuple[int, ...]

    @property
    def _others(self) -> list[int]:
        return [axis for axis, letter in enumerate(self.axes) if letter not in SPACE]

    def fits(self, array: np.ndarray) -> bool:
        """Whether `array` has an entry for each frame and channel, or one for all."""
        return array.ndim == len(self.shape) and all(
            array.shape[axis] in (1, self.shape[axis]) for axis in self._others
        )

    def fold(self, array: np.ndarray) -> np.ndarray:
        others = self._others
        moved = np.moveaxis(array, others, range(-len(others), 0))
        space = moved.shape[: -len(others)]
        full = np.broadcast_to(moved, (*space, *(self.shape[axis] for axis in others)))
        return np.array(full, order="C").reshape(*space, -1)

    def unfold(self, array: np.ndarray) -> np.ndarray:
        others = self._others
        split = array.reshape(*array.shape[:-1], *(self.shape[axis] for axis in others))
        return np.moveaxis(split, range(-len(others), 0), others)

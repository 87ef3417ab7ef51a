"""Extending an array beyond its border."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glmimaging._base.arrays import Array, Shape, namespace
from glmimaging.operators.base import Operator

Margins = Sequence[tuple[int, int]]

# SciPy's names for the modes of extension, but for "circular", and what numpy.pad calls them.
PAD_MODES: dict[str, Any] = {
    "circular": "wrap",
    "reflect": "symmetric",
    "mirror": "reflect",
    "nearest": "edge",
    "constant": "constant",
}


class Padding(Operator):
    """Adds `margins`, a pair (before, after) for each axis, filled as `mode` says."""

    def __init__(self, shape: Shape, margins: Margins, mode: str) -> None:
        super().__init__(shape, padded_shape(shape, margins))
        self.margins, self.mode = tuple(margins), mode
        self.frame = (slice(None), *frame_slices(shape, margins))
        # For each slice of the margins: its axis, its index and the index that it repeats.
        self._copies = []
        if mode != "constant":
            for axis, (size, (before, after)) in enumerate(zip(shape, margins, strict=True)):
                sources = before + np.pad(np.arange(size), (before, after), PAD_MODES[mode])
                outside = (*range(before), *range(before + size, len(sources)))
                self._copies += [(axis + 1, index, int(sources[index])) for index in outside]

    def apply(self, x: Array) -> Array:
        padded = namespace(x).zeros((len(x), *self.out_shape), dtype=x.dtype, device=x.device)
        padded[self.frame] = x
        for axis, index, source in self._copies:
            leading = (slice(None),) * axis
            padded[*leading, index] = padded[*leading, source]
        return padded

    def apply_adjoint(self, y: Array) -> Array:
        folded = 1 * y
        for axis, index, source in self._copies:
            leading = (slice(None),) * axis
            folded[*leading, source] += folded[*leading, index]
        return folded[self.frame]


def padded_shape(shape: Shape, margins: Margins) -> Shape:
    return tuple(size + sum(pair) for size, pair in zip(shape, margins, strict=True))


def frame_slices(shape: Shape, margins: Margins) -> tuple[slice, ...]:
    """Where an array of `shape` lies within its padded form."""
    return tuple(slice(pair[0], pair[0] + size) for size, pair in zip(shape, margins, strict=True))

"""The data as the pictures of two axes that a network takes."""

import math
from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging.observation.observation import Observation

SMALLEST_SIDE = 16
LINKED = "ZQYXTLP"  # the first of these axes that counts pictures links them
UNLIKE_NOISE, UNLIKE_MASKS = 4.0, 0.01  # a ratio of two colours' roughness, and a share of pixels
LEAST_DENSITY = 0.6  # of observed pixels beside observed ones; the network learned from no fewer


class Pictures(NamedTuple):
    """A volume gives its slices, and a colour mosaic the sites of each colour by themselves."""

    shape: Shape  # of the planes
    has_colours: bool
    is_mosaic: bool
    counts: Shape  # of the pictures along each axis that counts them
    letters: str  # of those axes

    @classmethod
    def of(cls, observation: Observation) -> "Pictures":
        axes, letters = observation.layout.channel_axes, observation.axes.letters
        has_colours = any(letters[a] == "S" and observation.data_shape[a] == 3 for a in axes[-1:])
        has_colours = has_colours and _are_alike(observation)
        space = [axis for axis in range(len(letters)) if axis not in np.mod(axes, len(letters))]
        counting = [*axes[: len(axes) - has_colours], *space[:-2]]
        counts = tuple(observation.data_shape[axis] for axis in counting)
        counts += (4,) * observation.is_mosaic
        own = "".join(letters[axis] for axis in counting) + "S" * observation.is_mosaic
        return cls(observation.values.shape, has_colours, observation.is_mosaic, counts, own)

    @property
    def linking(self) -> str | None:
        """The letter of the axis along which neighbours may help each other."""
        long = [letter for letter, n in zip(self.letters, self.counts, strict=True) if n > 1]
        return next((letter for letter in LINKED if letter in long), None)

    @property
    def lines(self) -> np.ndarray:
        """Each row has the numbers of the pictures that follow each other along that axis."""
        numbers = np.arange(math.prod(self.counts)).reshape(*self.counts, 1)
        pairs = enumerate(zip(self.letters, self.counts, strict=True))
        axis = max((i for i, (own, n) in pairs if own == self.linking and n > 1), default=-1)
        return np.moveaxis(numbers, axis, -1).reshape(-1, numbers.shape[axis])

    def cut(self, planes: np.ndarray) -> list[np.ndarray]:
        """Each has the shape (1 or 3, rows, columns). They are views if `planes` is contiguous."""
        if np.shape(planes) != self.shape:
            planes = np.broadcast_to(planes, self.shape)
        if self.has_colours:
            stacks = planes.reshape(-1, 3, math.prod(self.shape[1:-2]), *self.shape[-2:])
            return [stack[:, index] for stack in stacks for index in range(stack.shape[1])]
        grey = planes.reshape(-1, 1, *self.shape[-2:])
        if self.is_mosaic:
            return [each[:, i::2, j::2] for each in grey for i in (0, 1) for j in (0, 1)]
        return list(grey)

    def together(self, *arrays: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        """Each picture's part of all the `arrays`."""
        return list(zip(*map(self.cut, arrays), strict=True))


def _are_alike(observation: Observation) -> bool:
    """Colours whose noise or gaps differ widely would only mislead each other."""
    rows, columns = observation.values.shape[-2:]
    values, mask = (
        each[..., :: 1 + rows // 64, :].reshape(len(each) // 3, 3, -1, columns)
        for each in (observation.values, observation.mask)
    )
    roughness = np.abs(np.diff(values)).mean((0, 2, 3))
    is_partial = mask.any(1) & ~mask.all(1)
    return bool(
        roughness.max() <= UNLIKE_NOISE * roughness.min() and is_partial.mean() < UNLIKE_MASKS
    )


def is_made_of_pictures(observation: Observation) -> bool:
    """Whether the data is pictures plus noise, and large and whole enough to show that noise."""
    if not (observation.is_direct and observation.is_picture and observation.data_axes > 1):
        return False
    if min(observation.grid[-2:]) < SMALLEST_SIDE * (1 + observation.is_mosaic):
        return False
    mask = observation.mask
    if mask.all():
        return True
    pairs = (mask[..., 1:] & mask[..., :-1]).sum(), (mask[..., 1:, :] & mask[..., :-1, :]).sum()
    return bool(min(pairs) >= LEAST_DENSITY * mask.sum())

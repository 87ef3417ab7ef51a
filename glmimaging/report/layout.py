"""Which values of an array of any shape a flat picture or a line shows."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base.arrays import Shape

# In one picture. They keep a page to a few megabytes.
MOST_PIXELS, MOST_COLOUR_PIXELS = 700**2, 512**2
LONGEST_SIDE = 2000
MOST_POINTS = 1500  # on one line
MOST_STRETCH = 16
LEAST_CONTRAST = 0.25  # of a volume's, for a middle slice to stand for it
GAP = -1


class Strip(NamedTuple):
    """The rows or the columns of a picture: the array's axis and index that each one shows."""

    axes: np.ndarray
    indices: np.ndarray


class ImageView:
    """Shows an image whole, and a volume as three slices through its centre.

    Three channels are colour if they may be. Of other channels, and of any axes beyond three, the
    middle entry is shown. Large images are thinned rather than averaged, so noise keeps its size
    and every value shown is one of the array's.
    """

    def __init__(
        self,
        shape: Shape,
        channel_axis: int | Sequence[int] | None = None,
        spacing: Sequence[float] | None = None,
        may_be_colour: bool = True,
    ) -> None:
        self.shape = shape
        self.channel_axes = channel_axes(channel_axis, len(shape))
        self.channel_axis = self.channel_axes[0] if len(self.channel_axes) == 1 else None
        spatial = [axis for axis in range(len(shape)) if axis not in self.channel_axes]
        self.axes = [axis for axis in spatial if shape[axis] > 1][-3:]
        self.centre = [size // 2 for size in shape]
        self.is_picture = len(self.axes) > 1
        has_three = self.channel_axis is not None and shape[self.channel_axis] == 3
        self.is_colour = may_be_colour and has_three
        self.step = 1
        if self.is_picture:
            fits = spacing is not None and len(spacing) == len(spatial)
            sizes = dict(zip(spatial, spacing, strict=True)) if spacing and fits else {}
            self._spacing = {axis: sizes.get(axis, 1.0) for axis in self.axes}
            self._arrange(self._spacing, MOST_COLOUR_PIXELS if self.is_colour else MOST_PIXELS)
        else:
            self.axes = self.axes or list(range(len(shape)))[-1:]

    def aim(self, image: np.ndarray) -> None:
        """Cut a volume through its brightest voxel, if one of the middle slices holds little."""
        if len(self.axes) < 3:
            return
        index = [slice(None) if a in self.axes else at for a, at in enumerate(self.centre)]
        volume = magnitude(image[*index])
        middles = (volume.take(size // 2, axis) for axis, size in enumerate(volume.shape))
        if min(map(np.ptp, middles)) < LEAST_CONTRAST * np.ptp(volume):
            brightest = np.unravel_index(volume.argmax(), volume.shape)
            for axis, at in zip(self.axes, brightest, strict=True):
                self.centre[axis] = int(at)

    def plane(self, centre: Sequence[int], most_pixels: int) -> "ImageView":
        """Of the one plane through `centre`."""
        view = copy.copy(self)
        view.axes, view.centre = self.axes[-2:], list(centre)
        view._arrange({axis: self._spacing[axis] for axis in view.axes}, most_pixels)  # noqa: SLF001
        return view

    def window(self, centre: Sequence[int], side: int) -> "ImageView":
        """Of every pixel in a square of that plane."""
        view = copy.copy(self)
        view.axes, view.centre, view.step, strips = self.axes[-2:], list(centre), 1, []
        for axis in view.axes:
            first = max(0, min(centre[axis] - side // 2, self.shape[axis] - side))
            indices = np.arange(first, min(first + side, self.shape[axis]))
            strips.append(Strip(np.full_like(indices, axis), indices))
        view.rows, view.columns = strips
        return view

    def over(self, shape: Shape) -> "ImageView":
        """Of the same places of one plane, in an array whose pixels may be coarser."""
        view, ratios = copy.copy(self), np.floor_divide(self.shape, shape)
        view.shape, view.centre = shape, (self.centre // ratios).tolist()
        view.rows, view.columns = (
            Strip(axes, indices // ratios[axes]) for axes, indices in (self.rows, self.columns)
        )
        return view

    @property
    def name(self) -> str:
        """A window as NumPy would index it."""
        spans = {int(a[0]): f"{at[0]}:{at[-1] + 1}" for a, at in (self.rows, self.columns)}
        spans |= dict.fromkeys(self.channel_axes if self.is_colour else (), ":")
        return f"[{', '.join(spans.get(axis, str(at)) for axis, at in enumerate(self.centre))}]"

    def _arrange(self, spacing: dict[int, float], most_pixels: int) -> None:
        finest = min(spacing.values())
        lengths = {
            a: self.shape[a] * min(size / finest, MOST_STRETCH) for a, size in spacing.items()
        }
        *depth, down, across = self.axes
        height, width = (sum(lengths[a] for a in [axis, *depth]) for axis in (down, across))
        excess = height * width / most_pixels
        self.step = math.ceil(max(math.sqrt(excess), max(height, width) / LONGEST_SIDE))

        def strip(axis: int) -> Strip:
            places = np.arange(0, lengths[axis] - 1e-6, self.step) + 1e-6
            indices = (places * self.shape[axis] / lengths[axis]).astype(int)
            return Strip(np.full_like(indices, axis), indices)

        gap = np.full(max(1, round(max(height, width) / self.step / 60)), GAP)
        beyond = [Strip(gap, gap), strip(depth[0])] if depth else []
        self.rows, self.columns = (
            Strip(*map(np.concatenate, zip(strip(axis), *beyond, strict=True)))
            for axis in (down, across)
        )

    @property
    def gaps(self) -> np.ndarray:
        """True for the picture's pixels that show nothing."""
        rows, columns = self.rows.axes[:, None], self.columns.axes
        return (rows == columns) | (rows == GAP) | (columns == GAP)

    @property
    def aspect(self) -> float:
        """The picture's height over its width."""
        return len(self.rows.axes) / len(self.columns.axes)

    def picture(self, array: Any) -> np.ndarray:
        """Of shape (rows, columns) or (rows, columns, 3), with NaN between a volume's slices."""
        row_axes, row_indices = (part[:, None, None] for part in self.rows)
        column_axes, column_indices = (part[None, :, None] for part in self.columns)
        index: list[Any] = list(self.centre)
        for axis in self.axes:
            across = np.where(column_axes == axis, column_indices, self.centre[axis])
            index[axis] = np.where(row_axes == axis, row_indices, across)
        if self.is_colour and self.channel_axis is not None:
            index[self.channel_axis] = np.arange(3)
        values = np.where(self.gaps[..., None], np.nan, _precise(array[tuple(index)]))
        return values if self.is_colour else values[..., 0]

    @property
    def positions(self) -> np.ndarray:
        """Along the last spatial axis, of the values that `line` takes."""
        length = self.shape[self.axes[-1]] if self.axes else 1
        return np.arange(0, length, math.ceil(length / MOST_POINTS))

    def line(self, array: Any) -> np.ndarray:
        """The values along the last spatial axis through the centre. Leading axes are kept."""
        if not self.axes:
            return _precise(np.asarray(array)[..., None])
        index: list[Any] = list(self.centre)
        index[self.axes[-1]] = self.positions
        return _precise(array[(..., *index)])

    @property
    def line_name(self) -> str:
        """The line as NumPy would index it, such as "[48, :]"."""
        parts = [":" if [axis] == self.axes[-1:] else str(i) for axis, i in enumerate(self.centre)]
        return f"[{', '.join(parts)}]"

    @property
    def line_place(self) -> tuple[int, int]:
        """The picture's row that the line runs along, and the number of columns that it spans."""
        down, across = self.axes[-2:]
        distance = np.abs(self.rows.indices - self.centre[down])
        row = np.where(self.rows.axes == down, distance, np.inf).argmin()
        return int(row), int(np.count_nonzero(self.columns.axes == across))


def channel_axes(channel_axis: int | Sequence[int] | None, ndim: int) -> list[int]:
    """Frames and channels may each have an axis of their own."""
    return [] if channel_axis is None else [int(axis) % ndim for axis in np.ravel(channel_axis)]


def magnitude(array: np.ndarray) -> np.ndarray:
    """Of a complex array. A real one keeps its sign."""
    return np.abs(array) if np.iscomplexobj(array) else array


def _precise(array: np.ndarray) -> np.ndarray:
    return array.astype(np.result_type(array, np.float64))

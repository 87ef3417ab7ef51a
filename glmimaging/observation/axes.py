"""Which axes of the data are space, and which count images that no prior links."""

from collections.abc import Iterable
from typing import NamedTuple

from glmimaging._base.arrays import Shape
from glmimaging.image import SPACE
from glmimaging.observation.layout import ChannelAxis, PlaneLayout


class Axes(NamedTuple):
    letters: str  # as those of an `Image`
    # Counted from either end, so that it also serves an image with fewer axes than its data.
    channel_axis: ChannelAxis = None
    spacing: tuple[float, ...] | None = None  # along the axes of space

    def layout(self, shape: Shape, is_complex: bool = False) -> PlaneLayout:
        layout = PlaneLayout(self.channel_axis, is_complex)
        layout.one_channel(shape)  # which refuses an axis that the shape lacks
        return layout._replace(sizes=tuple(shape[axis] for axis in layout.channel_axes))

    @property
    def are_colours(self) -> bool:
        """Whether three channels would be red, green and blue, and not frames or slices."""
        return isinstance(self.channel_axis, int) and self.letters[self.channel_axis] == "S"

    def separating(self, axes: Iterable[int], letter: str = "P") -> "Axes":
        """With `axes` among the channels. Those that were space get the `letter`."""
        ndim = len(self.letters)
        signed = {a % ndim: a for a in (*PlaneLayout(self.channel_axis).channel_axes, *axes)}
        letters = "".join(
            letter if axis in signed and old in SPACE else old
            for axis, old in enumerate(self.letters)
        )
        spacing = self.spacing
        if spacing is not None:
            space = [axis for axis, old in enumerate(self.letters) if old in SPACE]
            spacing = tuple(s for a, s in zip(space, spacing, strict=False) if a not in signed)
        joined = tuple(sorted(signed)) if len(signed) > 1 else next(iter(signed.values()), None)
        return Axes(letters, joined, spacing)

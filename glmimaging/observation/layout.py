"""The link between the user's arrays and the sampler's.

The sampler works on planes: real arrays with any channel axis first, then any axis of length two
for real and imaginary parts, then the axes of one grey image.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from glmimaging._base import validation, voice
from glmimaging._base.arrays import Array, Shape, namespace
from glmimaging.operators import Operator
from glmimaging.operators.padding import Margins, frame_slices, padded_shape
from glmimaging.operators.per_channel import mix_channels

ChannelAxis: TypeAlias = int | tuple[int, ...] | None


class PlaneLayout(NamedTuple):
    """Several channel axes, such as time and colour, are joined into one axis of planes."""

    channel_axis: ChannelAxis = None
    is_complex: bool = False
    sizes: Shape = ()  # of the channel axes; needed only if there are several

    @property
    def channel_axes(self) -> tuple[int, ...]:
        axis = self.channel_axis
        return () if axis is None else axis if isinstance(axis, tuple) else (axis,)

    def one_channel(self, shape: Shape) -> Shape:
        """`shape` without its channel axes."""
        axes, ndim = self.channel_axes, len(shape)
        if axes and (ndim <= len(axes) or not all(-ndim <= axis < ndim for axis in axes)):
            stated = voice.option("channel_axis", self.channel_axis)
            raise ValueError(f"{stated} does not fit the shape {shape}")
        return tuple(np.delete(np.array(shape, int), axes).tolist()) if axes else shape

    def with_channels(self, one_channel: Shape, like: Shape) -> Shape:
        """The shape `one_channel` with the channel axes of the shape `like`."""
        ndim, others = len(one_channel) + len(self.channel_axes), iter(one_channel)
        sizes = {axis % ndim: like[axis] for axis in self.channel_axes}
        return tuple(sizes[axis] if axis in sizes else next(others) for axis in range(ndim))

    def leading_shape(self, shape: Shape) -> Shape:
        """The axes that count the planes of an array of `shape`."""
        sizes = [shape[axis] for axis in self.channel_axes]
        return (math.prod(sizes),) * bool(sizes) + (2,) * self.is_complex

    def to_planes(self, array: np.ndarray) -> np.ndarray:
        array = self._channels_first(array)
        if self.is_complex:
            return np.stack([array.real, array.imag], self._parts_axis)
        return np.ascontiguousarray(array)

    def from_planes(self, planes: np.ndarray) -> np.ndarray:
        if self.is_complex:
            planes = planes.take(0, self._parts_axis) + 1j * planes.take(1, self._parts_axis)
        if len(axes := self.channel_axes) > 1:
            planes = planes.reshape(self.sizes + planes.shape[1:])
        return np.moveaxis(planes, range(len(axes)), axes) if axes else planes

    def spread(self, name: str, values: np.ndarray, shape: Shape) -> np.ndarray:
        """`values` for an array of `shape` or one channel of it, to broadcast over its planes."""
        if values.ndim == 0 or values.shape == self.one_channel(shape):
            return values
        validation.require_broadcastable(name, values, shape)
        values = self._channels_first(values[(None,) * (len(shape) - values.ndim)])
        return np.expand_dims(values, self._parts_axis) if self.is_complex else values

    @property
    def _parts_axis(self) -> int:
        return int(self.channel_axis is not None)

    def _channels_first(self, array: np.ndarray) -> np.ndarray:
        count = len(self.channel_axes)
        array = np.moveaxis(array, self.channel_axes, range(count)) if count else array
        if count < 2:
            return array
        one_channel = array.shape[count:]
        return np.broadcast_to(array, self.sizes + one_channel).reshape(-1, *one_channel)


class Readout(Operator):
    """From the planes of a scene to an image of `shape` in `layout`.

    It cuts off the scene's `margins` and multiplies the channels by `mixing`. A complex image keeps
    its two parts, along the first axis.
    """

    def __init__(
        self,
        layout: PlaneLayout,
        shape: Shape,
        grid: Shape,
        margins: Margins,
        mixing: np.ndarray | None,
    ) -> None:
        leading = layout.leading_shape(shape)
        super().__init__(leading + padded_shape(grid, margins), (2,) * layout.is_complex + shape)
        self._frame = (..., *frame_slices(grid, margins))
        self._mixing = mixing
        self._one_channel = (2,) * layout.is_complex + layout.one_channel(shape)
        # These are axes of a batch of outputs.
        self._channel_axes = tuple(axis % len(shape) - len(shape) for axis in layout.channel_axes)
        self._channels = tuple(shape[axis] for axis in self._channel_axes)
        self._in_planes = tuple(range(1, 1 + len(self._channels)))

    def apply(self, x: Array) -> Array:
        return self._read(x, self._mixing)

    def on_variances(self, variances: Array) -> Array:
        return self._read(variances, None if self._mixing is None else self._mixing**2)

    def _read(self, x: Array, mixing: np.ndarray | None) -> Array:
        image = x[self._frame]
        if mixing is not None:
            image = mix_channels(mixing, image)
        if self._channels:
            channels = image.reshape(len(image), *self._channels, *self._one_channel)
            image = namespace(x).moveaxis(channels, self._in_planes, self._channel_axes)
        return image.reshape(-1, *self.out_shape)

    def apply_adjoint(self, y: Array) -> Array:
        xp = namespace(y)
        scene = xp.zeros((len(y), *self.in_shape), dtype=y.dtype, device=y.device)
        if self._channels:
            y = xp.moveaxis(y, self._channel_axes, self._in_planes)
        if self._mixing is not None:
            y = mix_channels(self._mixing.T, y)
        scene[self._frame] = y.reshape(scene[self._frame].shape)
        return scene


def extend(planes: np.ndarray, margins: Margins) -> np.ndarray:
    """`planes` mirrored into the `margins` of their last axes."""
    if not any(map(sum, margins)):
        return planes
    return np.pad(planes, [(0, 0)] * (planes.ndim - len(margins)) + list(margins), "symmetric")

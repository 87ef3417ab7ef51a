"""The link between the user's arrays and the sampler's.

The sampler works on planes: real arrays with any channel axis first, then any axis of length two
for real and imaginary parts, then the axes of one grey image.
"""

from typing import NamedTuple

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Shape, namespace
from glmimaging.operators import Operator
from glmimaging.operators.padding import Margins, frame_slices, padded_shape
from glmimaging.operators.per_channel import mix_channels


class PlaneLayout(NamedTuple):
    channel_axis: int | None = None
    is_complex: bool = False

    def one_channel(self, shape: Shape) -> Shape:
        """`shape` without its channel axis."""
        if self.channel_axis is None:
            return shape
        if len(shape) < 2 or not -len(shape) <= self.channel_axis < len(shape):
            raise ValueError(f"channel_axis={self.channel_axis} does not fit the shape {shape}")
        axis = self.channel_axis % len(shape)
        return shape[:axis] + shape[axis + 1 :]

    def with_channels(self, one_channel: Shape, like: Shape) -> Shape:
        """The shape `one_channel` with the channel axis of the shape `like`."""
        if self.channel_axis is None:
            return one_channel
        axis = self.channel_axis % (len(one_channel) + 1)
        return (*one_channel[:axis], like[self.channel_axis], *one_channel[axis:])

    def leading_shape(self, shape: Shape) -> Shape:
        """The axes that count the planes of an array of `shape`."""
        channels = () if self.channel_axis is None else (shape[self.channel_axis],)
        return channels + (2,) * self.is_complex

    def to_planes(self, array: np.ndarray) -> np.ndarray:
        array = self._channels_first(array)
        if self.is_complex:
            return np.stack([array.real, array.imag], self._parts_axis)
        return np.ascontiguousarray(array)

    def from_planes(self, planes: np.ndarray) -> np.ndarray:
        if self.is_complex:
            planes = planes.take(0, self._parts_axis) + 1j * planes.take(1, self._parts_axis)
        return planes if self.channel_axis is None else np.moveaxis(planes, 0, self.channel_axis)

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
        return array if self.channel_axis is None else np.moveaxis(array, self.channel_axis, 0)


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
        self._channel_axis = None  # in a batch of outputs
        if layout.channel_axis is not None:
            self._channel_axis = layout.channel_axis % len(shape) - len(shape)

    def apply(self, x: Array) -> Array:
        return self._read(x, self._mixing)

    def on_variances(self, variances: Array) -> Array:
        return self._read(variances, None if self._mixing is None else self._mixing**2)

    def _read(self, x: Array, mixing: np.ndarray | None) -> Array:
        image = x[self._frame]
        if mixing is not None:
            image = mix_channels(mixing, image)
        if self._channel_axis is not None:
            channels = image.reshape(*image.shape[:2], *self._one_channel)
            image = namespace(x).moveaxis(channels, 1, self._channel_axis)
        return image.reshape(-1, *self.out_shape)

    def apply_adjoint(self, y: Array) -> Array:
        xp = namespace(y)
        scene = xp.zeros((len(y), *self.in_shape), dtype=y.dtype, device=y.device)
        if self._channel_axis is not None:
            y = xp.moveaxis(y, self._channel_axis, 1)
        if self._mixing is not None:
            y = mix_channels(self._mixing.T, y)
        scene[self._frame] = y.reshape(scene[self._frame].shape)
        return scene


def extend(planes: np.ndarray, margins: Margins) -> np.ndarray:
    """`planes` mirrored into the `margins` of their last axes."""
    if not any(map(sum, margins)):
        return planes
    return np.pad(planes, [(0, 0)] * (planes.ndim - len(margins)) + list(margins), "symmetric")

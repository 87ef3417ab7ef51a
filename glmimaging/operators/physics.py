"""deepinv's standard physics as our own operators, which the samplers have kernels for.

A physics's attributes only suggest what it is. A suggestion holds if it gives the same data as the
physics on random images, so a subclass or another convention is never taken for what it is not.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base.arrays import Shape, is_tensor, to_numpy
from glmimaging.operators.base import Operator
from glmimaging.operators.convolution import Convolution
from glmimaging.operators.each_channel import EachChannel
from glmimaging.operators.fourier import Fourier
from glmimaging.operators.identity import Identity
from glmimaging.operators.per_channel import PerChannel
from glmimaging.operators.reshaped import reshaped

AGREEMENT = 2e-5  # of the largest value; deepinv works in single precision
# PyTorch's names for what lies beyond the frame.
_BOUNDARIES = {"reflect": "mirror", "replicate": "nearest", "zeros": "constant"}


class Standard(NamedTuple):
    """`parts` act on the planes of the image in turn, or for MRI on their pairs."""

    parts: list[Operator]  # the same object where they are alike
    observed: np.ndarray | None = None  # in the shape of the physics's data

    @property
    def is_picture(self) -> bool:
        return not isinstance(self.parts[0], Fourier)

    @property
    def is_uniform(self) -> bool:
        return all(part is self.parts[0] for part in self.parts)

    @property
    def kernels(self) -> list[np.ndarray]:
        return [part.kernel for part in self.parts if isinstance(part, Convolution)]

    def on_planes(self, mixing: np.ndarray | None = None) -> Operator:
        first, count = self.parts[0], len(self.parts)
        if not self.is_uniform:
            return EachChannel(self.parts, mixing)
        if isinstance(first, Identity) and mixing is None:
            return Identity((count, *first.in_shape))
        return PerChannel(first, count, mixing)


def standard_of(physics: Any, wrapped: Operator) -> Standard | None:
    """`wrapped` calls the physics itself. None if no operator of ours is the same map."""
    shape = (1,) * (4 - len(wrapped.in_shape)) + wrapped.in_shape
    if min(shape[2:]) < 2 or wrapped.out_shape[:2] != shape[:2]:
        return None
    probes = np.random.default_rng(0).standard_normal((2, *wrapped.in_shape))
    data = wrapped.apply(probes)
    observed = np.asarray(np.any(data != 0, axis=0))
    # Attributes of the usual names may hold anything at all.
    with suppress(ValueError, TypeError):
        for parts in _suggestions(physics, shape):
            own = Standard(parts).on_planes()
            is_alike = wrapped.out_shape[2:] == own.out_shape[-len(wrapped.out_shape[2:]) :]
            if not (is_alike and math.prod(own.out_shape) == observed.size and observed.any()):
                continue
            own_data = observed * reshaped(own, wrapped.in_shape, wrapped.out_shape).apply(probes)
            if np.abs(own_data - data).max() <= AGREEMENT * np.abs(data).max():
                return Standard(parts, None if observed.all() else observed)
    return None


def _suggestions(physics: Any, shape: Shape) -> Iterator[list[Operator]]:
    batch, channels, *sides = shape
    grid, planes = tuple(sides), batch * channels
    yield [Identity(grid)] * planes
    if channels == 2:
        yield [Fourier(grid, complex_image=True)] * batch
        if is_tensor(maps := getattr(physics, "coil_maps", None)):
            each = np.broadcast_to(to_numpy(maps), (batch, maps.shape[1], *grid))  # type: ignore[union-attr]
            yield _shared(each, lambda own: Fourier(grid, coil_maps=own, complex_image=True))
    taps = getattr(physics, "filter", None)
    taps = to_numpy(taps) if is_tensor(taps) else np.ones((1,) * len(shape))
    kernels = np.broadcast_to(taps, shape[:2] + taps.shape[2:]).reshape(planes, *taps.shape[2:])
    padding, stride = getattr(physics, "padding", "circular"), int(getattr(physics, "factor", 1))
    boundary = _BOUNDARIES.get(padding, padding)
    yield _shared(kernels, lambda own: Convolution(own, grid, boundary=boundary, stride=stride))


def _shared(arrays: np.ndarray, make: Any) -> list[Operator]:
    if (arrays == arrays[0]).all():
        return [make(arrays[0])] * len(arrays)
    return [make(array) for array in arrays]

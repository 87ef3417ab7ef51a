"""Kernels for `PerChannel`: those of its operator, with channels counted as more chains."""

from typing import TYPE_CHECKING

import numpy as np

from glmimaging.operators.per_channel import PerChannel, mix_channels

if TYPE_CHECKING:
    from glmimaging.cpu.operators import OperatorKernels


class PerChannelKernels:
    def __init__(self, operator: PerChannel, one_channel: "OperatorKernels") -> None:
        self._count, *self._shape = operator.in_shape
        self._mixing, self._one_channel = operator.mixing, one_channel

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        mixed = x if self._mixing is None else mix_channels(self._mixing, x)
        rows = out.reshape(len(out) * self._count, -1)
        return self._one_channel.apply(mixed.reshape(-1, *self._shape), rows).reshape(out.shape)

    def add_adjoint(self, y: np.ndarray, total: np.ndarray) -> None:
        images = total if self._mixing is None else np.zeros_like(total)
        channels = len(y) * self._count
        self._one_channel.add_adjoint(y.reshape(channels, -1), images.reshape(channels, -1))
        if self._mixing is not None:
            unmixed = mix_channels(self._mixing.T, images.reshape(len(y), self._count, -1))
            total += unmixed.reshape(total.shape)

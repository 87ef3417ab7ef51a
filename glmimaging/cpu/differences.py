"""Kernels for `operators.Differences`.

Along any axis a difference is between flat entries one stride apart, except at the border. So each
kernel makes one long pass and mends the border by itself.
"""

import math

import numpy as np

from glmimaging.cpu.jit import kernel
from glmimaging.operators import Differences


class DifferencesKernels:
    def __init__(self, operator: Differences) -> None:
        shape = operator.in_shape
        self._circular = operator.boundary == "circular"
        self._axes = np.array([(shape[a], math.prod(shape[a + 1 :])) for a in operator.axes])

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        _apply(x.reshape(len(x), -1), self._axes, self._circular, out)
        return out

    def add_adjoint(self, y: np.ndarray, total: np.ndarray) -> None:
        _add_adjoint(y, self._axes, self._circular, total)


@kernel
def _apply(x: np.ndarray, axes: np.ndarray, circular: bool, out: np.ndarray) -> None:
    chains, size = x.shape
    for c in range(chains):
        for row in range(len(axes)):
            length, stride = axes[row, 0], axes[row, 1]
            here, ahead, edges = x[c], x[c, stride:], out[c, row * size :]
            for i in range(size - stride):
                edges[i] = ahead[i] - here[i]
            span = (length - 1) * stride
            for block in range(0, size, length * stride):
                for i in range(block, block + stride):
                    edges[i + span] = here[i] - here[i + span] if circular else 0


@kernel
def _add_adjoint(y: np.ndarray, axes: np.ndarray, circular: bool, total: np.ndarray) -> None:
    chains, size = total.shape
    for c in range(chains):
        for row in range(len(axes)):
            length, stride = axes[row, 0], axes[row, 1]
            here, edges = total[c], y[c, row * size :]
            span = (length - 1) * stride
            for block in range(0, size, length * stride):
                for i in range(block, block + stride):
                    if circular and span:
                        here[i] += edges[i + span]
                        here[i + span] -= edges[i + span]
                    edges[i + span] = 0
            for i in range(stride):
                here[i] -= edges[i]
            ahead, next_edges = here[stride:], edges[stride:]
            for i in range(size - stride):
                ahead[i] += edges[i] - next_edges[i]

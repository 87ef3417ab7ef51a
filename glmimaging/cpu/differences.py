"""Kernels for `operators.Differences`.

Along any axis a difference is between flat entries one stride apart, except at the border. So each
kernel makes one long pass and mends the border by itself.
"""

import math

import numpy as np
from numba import float32

from glmimaging.cpu.jit import helper, kernel
from glmimaging.operators import Differences


class DifferencesKernels:
    def __init__(self, operator: Differences) -> None:
        shape, circular = operator.in_shape, operator.boundary == "circular"
        # A row of (length, stride, whether it wraps) for each axis.
        self.axes = np.array(
            [(shape[a], math.prod(shape[a + 1 :]), circular) for a in operator.axes]
        )

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        _apply_to_all(x.reshape(len(x), -1), self.axes, out)
        return out

    def add_adjoint(self, y: np.ndarray, total: np.ndarray) -> None:
        _add_adjoint_of_all(y, self.axes, total)


@helper
def apply_differences(x: np.ndarray, axes: np.ndarray, out: np.ndarray) -> None:
    size = len(x)
    for row in range(len(axes)):
        length, stride, circular = axes[row, 0], axes[row, 1], axes[row, 2]
        ahead, edges = x[stride:], out[row * size :]
        for i in range(size - stride):
            edges[i] = ahead[i] - x[i]
        span = (length - 1) * stride
        for block in range(0, size, length * stride):
            for i in range(block, block + stride):
                edges[i + span] = x[i] - x[i + span] if circular else 0


@helper
def add_differences_adjoint(y: np.ndarray, axes: np.ndarray, total: np.ndarray) -> None:
    size = len(total)
    for row in range(len(axes)):
        length, stride, circular = axes[row, 0], axes[row, 1], axes[row, 2]
        edges, span = y[row * size :], (length - 1) * stride
        for block in range(0, size, length * stride):
            for i in range(block, block + stride):
                if circular and span:
                    total[i] += edges[i + span]
                    total[i + span] -= edges[i + span]
                edges[i + span] = 0
        for i in range(stride):
            total[i] -= edges[i]
        ahead, next_edges = total[stride:], edges[stride:]
        for i in range(size - stride):
            ahead[i] += edges[i] - next_edges[i]


@helper
def _add_line_laplacian(
    x: np.ndarray, weights: np.ndarray, stride: int, circular: bool, out: np.ndarray
) -> None:
    """For `stride` interleaved lines of at least two entries."""
    span = len(x) - stride
    for i in range(stride):
        last = i + span
        around = weights[last] * (x[last] - x[i]) if circular else float32(0)
        out[i] += weights[i] * (x[i] - x[i + stride]) - around
        out[last] += weights[last - stride] * (x[last] - x[last - stride]) + around
    here, ahead, next_weights, inner = x[stride:], x[2 * stride :], weights[stride:], out[stride:]
    for i in range(span - stride):
        inner[i] += weights[i] * (here[i] - x[i]) + next_weights[i] * (here[i] - ahead[i])


@kernel
def multiply_laplacian(
    axes: np.ndarray, weights: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """out = D^T diag(weights) D x for each chain."""
    size = x.shape[1]
    for c in range(len(x)):
        out[c].fill(0)
        for row in range(len(axes)):
            length, stride, circular = axes[row, 0], axes[row, 1], axes[row, 2]
            own, block = weights[c, row * size :], length * stride
            for at in range(0, size if length > 1 else 0, block):
                _add_line_laplacian(x[c, at : at + block], own[at:], stride, circular, out[c, at:])


@kernel
def _apply_to_all(x: np.ndarray, axes: np.ndarray, out: np.ndarray) -> None:
    for c in range(len(x)):
        apply_differences(x[c], axes, out[c])


@kernel
def _add_adjoint_of_all(y: np.ndarray, axes: np.ndarray, total: np.ndarray) -> None:
    for c in range(len(y)):
        add_differences_adjoint(y[c], axes, total[c])

"""Which operators have kernels of their own."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from glmimaging.cpu.convolution import ConvolutionKernels, has_few_taps
from glmimaging.cpu.differences import DifferencesKernels
from glmimaging.cpu.filters import FilterKernels
from glmimaging.cpu.per_channel import PerChannelKernels
from glmimaging.operators import Convolution, Differences, FilterBank, Operator
from glmimaging.operators.per_channel import PerChannel
from glmimaging.operators.radon import Projection, kernels_of
from glmimaging.operators.structure import family_of


class OperatorKernels(Protocol):
    """Outputs of K, `out` and `y`, are flat (chains, rows), and so is `total`."""

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        """K x for x of shape (chains, *in_shape), in `out` or in another array."""

    def add_adjoint(self, y: np.ndarray, total: np.ndarray) -> None:
        """total += K^T y. It may overwrite y."""


class NumpyKernels:
    """Any operator, through its own methods."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._operator.apply(x), out.dtype).reshape(out.shape)

    def add_adjoint(self, y: np.ndarray, total: np.ndarray) -> None:
        batch = y.reshape(len(y), *self._operator.out_shape)
        total += self._operator.apply_adjoint(batch).reshape(total.shape)


KERNELS: dict[type[Operator] | None, Callable[[Any], OperatorKernels]] = {
    Convolution: lambda op: ConvolutionKernels(op) if has_few_taps(op) else NumpyKernels(op),
    Differences: DifferencesKernels,
    PerChannel: lambda op: PerChannelKernels(op, kernels_for(op.operator)),
    Projection: kernels_of,
    FilterBank: FilterKernels,
}


def kernels_for(operator: Operator) -> OperatorKernels:
    return KERNELS.get(family_of(operator), NumpyKernels)(operator)

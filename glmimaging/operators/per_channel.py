"""One operator applied to each channel of an image."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from glmimaging._base.arrays import Array, Constant, namespace
from glmimaging.operators.base import Operator


class PerChannel(Operator):
    """Applies `operator` to each of `count` channels, which lie along the first axis.

    If a square matrix `mixing` is given, the channels are first multiplied by it.
    """

    def __init__(self, operator: Operator, count: int, mixing: np.ndarray | None = None) -> None:
        super().__init__((count, *operator.in_shape), (count, *operator.out_shape))
        self.operator, self.mixing = operator, mixing

    def apply(self, x: Array) -> Array:
        mixed = x if self.mixing is None else mix_channels(self.mixing, x)
        channels = mixed.reshape(-1, *self.operator.in_shape)
        return self.operator.apply(channels).reshape(-1, *self.out_shape)

    def apply_adjoint(self, y: Array) -> Array:
        return self._pull_back(self.operator.apply_adjoint, y, power=1)

    def apply_gram(self, x: Array, weights: Array) -> Array:
        mixed = x if self.mixing is None else mix_channels(self.mixing, x)
        product = partial(self.operator.apply_gram, mixed.reshape(-1, *self.operator.in_shape))
        whole = namespace(x).broadcast_to(weights, (len(x), *self.out_shape))
        return self._pull_back(product, whole, power=1)

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        return self._pull_back(self.operator._preconditioner_diagonal, weights, power=2)

    def _parts(self) -> tuple[Operator, ...]:
        return (self.operator,)

    def _pull_back(self, method: Callable[[Array], Array], y: Array, power: int) -> Array:
        x = method(y.reshape(-1, *self.operator.out_shape)).reshape(-1, *self.in_shape)
        return x if self.mixing is None else mix_channels(self.mixing.T**power, x)


def mix_channels(matrix: np.ndarray, batch: Array) -> Array:
    """`matrix` times the channels of a batch of shape (chains, channels, ...)."""
    held = _constant(tuple(map(tuple, matrix.tolist()))).like(batch)
    return (held @ batch.reshape(*batch.shape[:2], -1)).reshape(batch.shape)


@lru_cache
def _constant(rows: tuple[tuple[float, ...], ...]) -> Constant:
    """So that a matrix goes to a device once."""
    return Constant(rows)

"""An operator of its own for each channel of an image."""

from collections.abc import Sequence

import numpy as np

from glmimaging._base.arrays import Array, namespace
from glmimaging.operators.base import Operator
from glmimaging.operators.per_channel import mix_channels


class EachChannel(Operator):
    """As `PerChannel`, with one of `operators` for each channel. They have the same shapes."""

    def __init__(self, operators: Sequence[Operator], mixing: np.ndarray | None = None) -> None:
        count, first = len(operators), operators[0]
        super().__init__((count, *first.in_shape), (count, *first.out_shape))
        self.operators, self.mixing = tuple(operators), mixing

    def apply(self, x: Array) -> Array:
        return self._each("apply", x if self.mixing is None else mix_channels(self.mixing, x))

    def apply_adjoint(self, y: Array) -> Array:
        x = self._each("apply_adjoint", y)
        return x if self.mixing is None else mix_channels(self.mixing.T, x)

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        x = self._each("_preconditioner_diagonal", weights)
        return x if self.mixing is None else mix_channels(self.mixing.T**2, x)

    def _parts(self) -> tuple[Operator, ...]:
        return self.operators

    def _each(self, method: str, batch: Array) -> Array:
        channels = [getattr(each, method)(batch[:, n]) for n, each in enumerate(self.operators)]
        return namespace(batch).stack(channels, axis=1)

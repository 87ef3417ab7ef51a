"""Several operators applied to one input."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from glmimaging._base.arrays import Array, namespace
from glmimaging.operators.base import Operator
from glmimaging.operators.matrix import as_operator


class Stack(Operator):
    """Applies each of `operators` to the same input.

    Outputs of one shape are stacked along a new first axis. Otherwise they are flattened and
    joined into one vector.
    """

    _settled = ("operators",)

    def __init__(self, operators: Sequence[Any]) -> None:
        self.operators = tuple(map(as_operator, operators))
        if len({operator.in_shape for operator in self.operators}) != 1:
            raise ValueError(f"operators must share one input shape, got {self.operators}")
        first = self.operators[0]
        if all(operator.out_shape == first.out_shape for operator in self.operators):
            out_shape = (len(self.operators), *first.out_shape)
        else:
            out_shape = (sum(math.prod(operator.out_shape) for operator in self.operators),)
        super().__init__(first.in_shape, out_shape)

    def apply(self, x: Array) -> Array:
        parts = [operator.apply(x).reshape(x.shape[0], -1) for operator in self.operators]
        return namespace(x).concat(parts, axis=1).reshape(-1, *self.out_shape)

    def apply_adjoint(self, y: Array) -> Array:
        return sum(operator.apply_adjoint(part) for operator, part in self._split(y))

    def gram_diagonal(self, weights: Array) -> Array | None:
        parts: list[Array] = [op.gram_diagonal(part) for op, part in self._split(weights)]
        return None if any(part is None for part in parts) else sum(parts)

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        return sum(op._preconditioner_diagonal(part) for op, part in self._split(weights))

    def _parts(self) -> tuple[Operator, ...]:
        return self.operators

    def _to_sparse(self) -> Any:
        from scipy import sparse

        blocks = [operator._to_sparse() for operator in self.operators]
        return None if any(block is None for block in blocks) else sparse.vstack(blocks, "csr")

    def _split(self, y: Array) -> Iterator[tuple[Operator, Array]]:
        rows, start = y.reshape(y.shape[0], -1), 0
        for operator in self.operators:
            stop = start + math.prod(operator.out_shape)
            yield operator, rows[:, start:stop].reshape(-1, *operator.out_shape)
            start = stop

"""An operator whose arrays are given other shapes."""

from glmimaging._base.arrays import Array, Shape, namespace
from glmimaging.operators.base import Operator


class Reshaped(Operator):
    """`operator` between arrays of `in_shape` and `out_shape`, which have the sizes of its own."""

    def __init__(self, operator: Operator, in_shape: Shape, out_shape: Shape) -> None:
        super().__init__(in_shape, out_shape)
        self.operator = operator

    def apply(self, x: Array) -> Array:
        y = self.operator.apply(x.reshape(-1, *self.operator.in_shape))
        return y.reshape(-1, *self.out_shape)

    def apply_adjoint(self, y: Array) -> Array:
        x = self.operator.apply_adjoint(y.reshape(-1, *self.operator.out_shape))
        return x.reshape(-1, *self.in_shape)

    def apply_gram(self, x: Array, weights: Array) -> Array:
        inner = self.operator
        whole = namespace(x).broadcast_to(weights, (len(x), *self.out_shape))
        product = inner.apply_gram(
            x.reshape(-1, *inner.in_shape), whole.reshape(-1, *inner.out_shape)
        )
        return product.reshape(-1, *self.in_shape)

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        weights = weights.reshape(-1, *self.operator.out_shape)
        return self.operator._preconditioner_diagonal(weights).reshape(-1, *self.in_shape)

    def _parts(self) -> tuple[Operator, ...]:
        return (self.operator,)


def reshaped(operator: Operator, in_shape: Shape, out_shape: Shape) -> Operator:
    """`operator` itself if it has these shapes, so that backends still recognise it."""
    if (operator.in_shape, operator.out_shape) == (in_shape, out_shape):
        return operator
    return Reshaped(operator, in_shape, out_shape)

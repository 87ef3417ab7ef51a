"""The operator interface, and its algebra: adjoint, composition and scaling."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from glmimaging._base import limits, validation
from glmimaging._base.arrays import Array, Origin, Shape, as_floating, like, namespace
from glmimaging._base.attributes import Settled, definer, is_ours

MAX_BASIS_ELEMENTS = 2**27  # of a null space


# What an operator may know about itself beyond `apply` and `apply_adjoint`.
_SHORTCUTS = (
    "apply_gram",
    "gram_diagonal",
    "null_space",
    "_is_pointwise",
    "_is_orthogonal",
    "_preconditioner_diagonal",
    "_padding_rows",
    "_to_sparse",
)


class Operator(Settled, ABC):
    """A real linear map K from arrays of `in_shape` to arrays of `out_shape`.

    ``K(x)`` applies it, ``K.H`` is its adjoint, ``A @ B`` composes and ``2 * K`` scales. To write
    your own, subclass this and define `apply` and `apply_adjoint`. The methods that a subclass may
    define all work on a batch: arrays with one more axis in front, either NumPy arrays or tensors,
    which they must not modify.

    Parameters
    ----------
    in_shape, out_shape : tuple of int
        Shapes of one input and one output.
    """

    __array_ufunc__ = None  # makes NumPy's scalars defer to __rmul__
    _is_pointwise = False  # K^T W K is diagonal
    _is_orthogonal = False  # K^T is the inverse of K
    _is_rounded = False  # its entries were given in less than double precision
    _origin: Origin | None = None  # of the tensor that it was built from

    def __init_subclass__(cls, **options: Any) -> None:
        """A user's subclass that changes the map loses the shortcuts that held for our class."""
        super().__init_subclass__(**options)
        if not is_ours(definer(cls, "apply")) or not is_ours(definer(cls, "apply_adjoint")):
            for name in _SHORTCUTS:
                if is_ours(definer(cls, name)):
                    setattr(cls, name, vars(Operator)[name])

    def __init__(self, in_shape: int | Shape, out_shape: int | Shape) -> None:
        self.in_shape = validation.shape_tuple("in_shape", in_shape, limits.OPERATOR_VALUES)
        self.out_shape = validation.shape_tuple("out_shape", out_shape, limits.OPERATOR_VALUES)

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """K x, for a batch."""

    @abstractmethod
    def apply_adjoint(self, y: Array) -> Array:
        """K^T y, for a batch."""

    def apply_gram(self, x: Array, weights: Array) -> Array:
        """K^T diag(weights) K x, for a batch."""
        return self.apply_adjoint(weights * self.apply(x))

    def gram_diagonal(self, weights: Array) -> Array | None:
        """The diagonal of K^T diag(weights) K for a batch, or None if it is not cheap."""
        return None

    def null_space(self) -> np.ndarray | None:
        """An orthonormal basis of shape ``(k, *in_shape)`` of the null space; None if unknown."""
        return None

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        """A diagonal that stands in for K^T diag(weights) K. It need not be exact."""
        exact = self.gram_diagonal(weights)
        if exact is not None:
            return exact
        # The mean square of K^T sqrt(W) e over random probes e. Unlike Hutchinson's estimate it
        # cannot be negative. The probes are fixed, so it depends on the weights alone.
        root = namespace(weights).sqrt(weights)
        return sum(self.apply_adjoint(root * like(e, root)) ** 2 for e in _probes(self.out_shape))

    def _parts(self) -> tuple["Operator", ...]:
        """The operators that this one is built from."""
        return ()

    def _padding_rows(self) -> np.ndarray | None:
        """True for the outputs that are always zero; None if a probe must tell."""
        return None

    def _to_sparse(self) -> Any:
        """The SciPy sparse matrix that acts on flattened arrays, or None if it is not cheap."""
        return None

    def _to_dense(self) -> np.ndarray:
        size = math.prod(self.in_shape)
        return self.apply(np.eye(size).reshape(size, *self.in_shape)).reshape(size, -1).T

    def __call__(self, x: Any) -> Array:
        """K x. Any axes of `x` in front of `in_shape` are kept."""
        if hasattr(x, "tocsr") or hasattr(x, "matvec"):
            raise ValueError("x must be an array; to compose with a matrix, wrap it in Matrix")
        x = as_floating(x)
        lead = tuple(x.shape[: -len(self.in_shape)])
        if tuple(x.shape) != lead + self.in_shape:
            raise ValueError(f"x has shape {tuple(x.shape)}, but {self} takes {self.in_shape}")
        if namespace(x).isdtype(x.dtype, "complex floating"):
            return self(x.real) + 1j * self(x.imag)
        return self.apply(x.reshape(-1, *self.in_shape)).reshape(lead + self.out_shape)

    @property
    def H(self) -> "Operator":
        """The adjoint."""
        return Adjoint(self)

    def __matmul__(self, other: Any) -> Any:
        return Composition(self, other) if isinstance(other, Operator) else self(other)

    def __rmatmul__(self, matrix: Any) -> "Operator":
        from glmimaging.operators.matrix import Matrix

        return Composition(Matrix(matrix), self)

    def __mul__(self, factor: float) -> "Operator":
        return Scaled(self, factor) if isinstance(factor, numbers.Real) else NotImplemented

    __rmul__ = __mul__

    def __neg__(self) -> "Operator":
        return Scaled(self, -1.0)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.in_shape} -> {self.out_shape}>"


def _probes(shape: Shape, count: int = 16) -> Iterator[np.ndarray]:
    """Random arrays whose squares sum to one on average. Pure signs could cancel exactly."""
    generator = np.random.default_rng(0)
    for _ in range(count):
        offsets = generator.uniform(-1, 1, shape)
        yield (offsets + np.copysign(0.5, offsets)) / math.sqrt(count * 13 / 12)


class Adjoint(Operator):
    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.out_shape, operator.in_shape)
        self.operator = operator
        self._is_orthogonal = operator._is_orthogonal

    def apply(self, x: Array) -> Array:
        return self.operator.apply_adjoint(x)

    def apply_adjoint(self, y: Array) -> Array:
        return self.operator.apply(y)

    def _to_sparse(self) -> Any:
        matrix = self.operator._to_sparse()
        return None if matrix is None else matrix.T.tocsr()

    def _parts(self) -> tuple[Operator, ...]:
        return (self.operator,)

    @property
    def H(self) -> Operator:
        return self.operator


class Composition(Operator):
    """`outer` after `inner`. Either may see the other's arrays as flat vectors."""

    def __init__(self, outer: Operator, inner: Operator) -> None:
        flat = (math.prod(inner.out_shape),), (math.prod(outer.in_shape),)
        if outer.in_shape not in (inner.out_shape, flat[0]) and inner.out_shape != flat[1]:
            raise ValueError(f"cannot apply {outer} to the output of {inner}: the shapes differ")
        super().__init__(inner.in_shape, outer.out_shape)
        self.outer, self.inner = outer, inner
        self._is_orthogonal = outer._is_orthogonal and inner._is_orthogonal

    def apply(self, x: Array) -> Array:
        return self.outer.apply(self.inner.apply(x).reshape(-1, *self.outer.in_shape))

    def apply_adjoint(self, y: Array) -> Array:
        return self.inner.apply_adjoint(self._for_inner(self.outer.apply_adjoint(y)))

    def gram_diagonal(self, weights: Array) -> Array | None:
        if not self.outer._is_pointwise:
            return None
        return self.inner.gram_diagonal(self._for_inner(self.outer.gram_diagonal(weights)))

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        if not self.outer._is_pointwise:
            return super()._preconditioner_diagonal(weights)
        inner_weights = self._for_inner(self.outer.gram_diagonal(weights))
        return self.inner._preconditioner_diagonal(inner_weights)

    def null_space(self) -> np.ndarray | None:
        lost = self.outer.null_space()
        return self.inner.null_space() if lost is not None and len(lost) == 0 else None

    def _to_sparse(self) -> Any:
        outer, inner = self.outer._to_sparse(), self.inner._to_sparse()
        return None if outer is None or inner is None else outer @ inner

    def _parts(self) -> tuple[Operator, ...]:
        return self.outer, self.inner

    def _for_inner(self, y: Array) -> Array:
        return y.reshape(-1, *self.inner.out_shape)


class Scaled(Operator):
    def __init__(self, operator: Operator, factor: float) -> None:
        super().__init__(operator.in_shape, operator.out_shape)
        self.operator = operator
        self.factor = float(validation.finite_array("an operator's factor", factor))
        self._is_pointwise = operator._is_pointwise

    def apply(self, x: Array) -> Array:
        return self.factor * self.operator.apply(x)

    def apply_adjoint(self, y: Array) -> Array:
        return self.factor * self.operator.apply_adjoint(y)

    def gram_diagonal(self, weights: Array) -> Array | None:
        return self.operator.gram_diagonal(self.factor**2 * weights)

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        return self.operator._preconditioner_diagonal(self.factor**2 * weights)

    def null_space(self) -> np.ndarray | None:
        return self.operator.null_space() if self.factor else None

    def _to_sparse(self) -> Any:
        matrix = self.operator._to_sparse()
        return None if matrix is None else self.factor * matrix

    def _parts(self) -> tuple[Operator, ...]:
        return (self.operator,)

"""What operators know about themselves, as the rest of the package asks for it."""

from typing import Any, NamedTuple

import numpy as np

from glmimaging._base.arrays import Array, Origin
from glmimaging._base.attributes import definer, is_ours
from glmimaging.operators.base import Operator


class OperatorTraits(NamedTuple):
    # The built-in class whose kernels compute this map. None for a user's own, and for a subclass
    # that changes the map.
    family: type[Operator] | None
    is_pointwise: bool  # K^T W K is diagonal
    is_orthogonal: bool  # K^T is the inverse of K
    is_rounded: bool  # its entries were given in less than double precision
    origins: tuple[Origin, ...]  # of the tensors that it was built from


def operator_traits(operator: Operator) -> OperatorTraits:
    parts = [operator_traits(part) for part in operator._parts()]
    own = (operator._origin,) if operator._origin else ()
    return OperatorTraits(
        family_of(operator),
        operator._is_pointwise,
        operator._is_orthogonal,
        operator._is_rounded or any(part.is_rounded for part in parts),
        own + tuple(origin for part in parts for origin in part.origins),
    )


def family_of(operator: Operator) -> type[Operator] | None:
    forward, adjoint = (definer(type(operator), name) for name in ("apply", "apply_adjoint"))
    return forward if is_ours(forward) and is_ours(adjoint) else None


def live_outputs(operator: Operator) -> np.ndarray:
    """False for the outputs that are zero whatever the input."""
    if (padding := operator._padding_rows()) is not None:
        return ~padding
    # In single precision, one probe in some millions cancels by chance.
    probes = np.random.default_rng(0).standard_normal((2, *operator.in_shape))
    return np.asarray(np.any(operator.apply(probes) != 0, axis=0))


def preconditioner_diagonal(operator: Operator, weights: Array) -> Array:
    """A diagonal that stands in for K^T diag(weights) K. For a pointwise K it is exact."""
    return operator._preconditioner_diagonal(weights)


def sparse_matrix(operator: Operator) -> Any:
    """The SciPy matrix that acts on flattened arrays, or None if it is not cheap."""
    return operator._to_sparse()


def dense_matrix(operator: Operator) -> np.ndarray:
    return operator._to_dense()

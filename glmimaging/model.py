"""What is to be sampled: a product of factors applied to linear functions of x."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Shape, device_of, to_device
from glmimaging.factors import Factor
from glmimaging.operators import Operator
from glmimaging.operators.matrix import as_operator
from glmimaging.system.terms import freeze


class Term:
    """The product of one factor over the rows of an operator: ``prod(factor(K x))``.

    Parameters
    ----------
    operator : array, SciPy sparse matrix, LinearOperator or Operator
        The linear map K.
    factor : Factor
        The density applied to each output of K.
    grouped : bool
        Apply the factor to the Euclidean norm along the first axis of K's output, as isotropic
        total variation does. A mixture must then have zero means. A factor that `takes_groups`
        sees all the entries along that axis instead.
    weights : float or array
        Non-negative numbers that multiply each row's distance from the factor's `loc`. A zero
        leaves that row out.
    """

    def __init__(
        self, operator: Any, factor: Factor, *, grouped: bool = False, weights: Any = 1.0
    ) -> None:
        self.operator: Operator = operator
        self.factor, self.grouped, self.weights = factor, grouped, weights
        freeze(self)  # which refuses parts that do not fit together

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "operator":
            value = as_operator(value)
        elif name == "factor" and not isinstance(value, Factor):
            raise ValueError(f"factor must be one of glmimaging.factors, got {value!r:.80}")
        elif name == "grouped":
            value = bool(value)
        elif name == "weights" and (value := validation.finite_array(name, value)).min() < 0:
            raise ValueError(f"weights must not be negative, got {value.min():g}")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"Term({self.operator}, {self.factor}{', grouped=True' if self.grouped else ''})"


def weighted(term: Term, weights: Any) -> Term:
    """A copy of `term` with its weights multiplied by these."""
    term = copy.copy(term)
    term.weights = term.weights * weights
    return term


class ProductOfExperts:
    """The density proportional to the product of its terms.

    Parameters
    ----------
    terms : sequence of Term
        Their operators all take arrays of one shape.

    Attributes
    ----------
    shape : tuple of int
        That shape, which is that of one draw.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> K = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, -1.0]])
    >>> gi.ProductOfExperts([gi.Term(K, gi.factors.Laplace(scale=0.3))]).shape
    (2,)
    """

    def __init__(self, terms: Sequence[Term]) -> None:
        if not isinstance(terms, Sequence) or not terms:
            raise ValueError("terms must be a list of at least one Term")
        if not all(isinstance(term, Term) for term in terms):
            raise ValueError("terms must all be Term objects, such as Term(K, factor)")
        shapes = {term.operator.in_shape for term in terms}
        if len(shapes) > 1:
            raise ValueError(
                f"terms must share one input shape, got {sorted(shapes)}; to apply a matrix to "
                "an image, wrap it in operators.Matrix(K, in_shape=...)"
            )
        self.terms = tuple(terms)
        self.shape: Shape = shapes.pop()

    def log_density(self, x: Any) -> Array:
        """The log-density up to a constant. Any axes of `x` in front of `shape` are kept."""
        values = validation.finite_array("x", x)
        lead = values.shape[: -len(self.shape)]
        if values.shape != lead + self.shape:
            raise ValueError(f"x has shape {values.shape}, but the model's is {self.shape}")
        batch = values.reshape(-1, *self.shape)
        total = sum(freeze(term).log_density(batch) for term in self.terms)
        return to_device(np.reshape(total, lead), device_of(x))

    def __repr__(self) -> str:
        return f"ProductOfExperts({list(self.terms)})"

"""What is to be sampled: a product of factors applied to linear functions of x."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Shape, chain_sums, device_of, to_device
from glmimaging.factors import Factor
from glmimaging.operators import Operator
from glmimaging.operators.base import Scaled
from glmimaging.operators.matrix import as_operator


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
        total variation does. A mixture must then have zero means.
    """

    def __init__(self, operator: Any, factor: Factor, *, grouped: bool = False) -> None:
        if not isinstance(factor, Factor):
            raise ValueError(f"factor must be one of glmimaging.factors, got {factor!r:.80}")
        if grouped and not factor._is_scale_mixture:
            raise ValueError("grouped needs a factor whose components all have zero mean")
        self.operator: Operator = as_operator(operator)
        self.factor = factor
        self.grouped = bool(grouped)
        self._device = self.operator._device or factor._device
        for name, value in (("loc", factor.loc), ("scale", factor.scale)):
            validation.require_broadcastable(f"the factor's {name}", value, self.operator.out_shape)

        # Samplers see the term as the factor's standard form at (K x - _loc) * _inverse_scale.
        self._operator = self.operator
        self._active: np.ndarray | None = None
        self._loc, self._inverse_scale = factor.loc, np.asarray(1 / factor.scale)
        while isinstance(self._operator, Scaled) and self._operator.factor > 0:
            # Backends recognise the bare operator, and have kernels for it.
            self._loc = np.asarray(self._loc / self._operator.factor)
            self._inverse_scale = np.asarray(self._inverse_scale * self._operator.factor)
            self._operator = self._operator.operator

    def _weighted(self, weights: Any) -> "Term":
        """The term with `weights` multiplied into its residuals. A zero drops that row."""
        term = copy.copy(self)
        term._active = None
        term._inverse_scale = np.asarray(self._inverse_scale * weights)
        return term

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        """For a batch, and without the constant that the scale contributes."""
        u = self._standardised(x)
        argument = np.linalg.norm(u, axis=1) if self.grouped else u
        return self._sum_over_rows(self.factor._log_density(argument))

    def _log_density_and_gradient(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u = self._standardised(x)
        argument = np.linalg.norm(u, axis=1) if self.grouped else u
        values, score = self.factor._log_density_and_score(argument)
        if self.grouped:
            score = u * (score / np.where(argument > 0, argument, 1.0))[:, None]
        gradient = self._operator.apply_adjoint(score * self._inverse_scale)
        return self._sum_over_rows(values), gradient

    def _standardised(self, x: np.ndarray) -> np.ndarray:
        return (self._operator.apply(x) - self._loc) * self._inverse_scale

    def _sum_over_rows(self, values: np.ndarray) -> np.ndarray:
        active = self._active_rows()
        return chain_sums(np.where(active.any(axis=0) if self.grouped else active, values, 0.0))

    def _row_weights(self) -> np.ndarray:
        """The precisions of a Gaussian term of this scale, as a batch of one."""
        return np.broadcast_to(self._inverse_scale**2, (1, *self._operator.out_shape))

    def _active_rows(self) -> np.ndarray:
        """False for outputs of K that only pad its shape, or that have a weight of zero."""
        if self._active is None:
            active = np.broadcast_to(self._inverse_scale != 0, self._operator.out_shape)
            structural = self._operator._active_rows()
            self._active = active if structural is None else active & structural
        return self._active

    def _active_matrix(self) -> Any:
        """Those rows as a CSR matrix that stores no zeros, or None if K has no sparse form."""
        matrix = self._operator._to_sparse()
        if matrix is not None:
            matrix = matrix.tocsr()[np.flatnonzero(self._active_rows())]
            matrix.eliminate_zeros()
        return matrix

    def __repr__(self) -> str:
        return f"Term({self.operator}, {self.factor}{', grouped=True' if self.grouped else ''})"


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

    @property
    def _size(self) -> int:
        return math.prod(self.shape)

    def log_density(self, x: Any) -> Array:
        """The log-density up to a constant. Any axes of `x` in front of `shape` are kept."""
        values = validation.finite_array("x", x)
        lead = values.shape[: -len(self.shape)]
        if values.shape != lead + self.shape:
            raise ValueError(f"x has shape {values.shape}, but the model's is {self.shape}")
        total = sum(term._log_density(values.reshape(-1, *self.shape)) for term in self.terms)
        return to_device(np.reshape(total, lead), device_of(x))

    def __repr__(self) -> str:
        return f"ProductOfExperts({list(self.terms)})"

"""A term as every sampler and backend sees it."""

import copy
import enum
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Constant, chain_sums, namespace, per_chain, to_numpy
from glmimaging.factors import Factor, MultivariateGaussianMixture, Normal
from glmimaging.factors.base import MAX_PRECISION, MIN_PRECISION, group_norm
from glmimaging.factors.family import FactorTraits, factor_traits
from glmimaging.factors.multivariate import tables_of
from glmimaging.factors.random import Random
from glmimaging.operators import Differences, FilterBank, Operator, structure
from glmimaging.operators.base import Scaled
from glmimaging.operators.patches import Patches

if TYPE_CHECKING:
    from glmimaging.model import Term


class Coupling(enum.Enum):
    """Which entries of x a term links."""

    POINTWISE = "none"
    DIFFERENCES = "neighbours along the axes"
    FILTERS = "those in a small window"
    PATCHES = "those of a patch, whose rows form a group"
    NON_LOCAL = "any"


@dataclass(frozen=True, eq=False)
class FrozenTerm:
    """The factor's standard form at ``u = (K x - loc) * inverse_scale``.

    K is `operator` without any positive multiplier, so that backends recognise it. `loc` and
    `inverse_scale` broadcast against its output. Methods take and give batches.
    """

    operator: Any  # an Operator, whose class `coupling` and `of_operator.family` tell
    factor: Factor
    grouped: bool
    loc: np.ndarray
    inverse_scale: np.ndarray
    of_operator: structure.OperatorTraits
    of_factor: FactorTraits

    @property
    def coupling(self) -> Coupling:
        if self.of_operator.is_pointwise:
            return Coupling.POINTWISE
        local: dict[Any, Coupling] = {
            Differences: Coupling.DIFFERENCES,
            FilterBank: Coupling.FILTERS,
            Patches: Coupling.PATCHES,
        }
        return local.get(self.of_operator.family, Coupling.NON_LOCAL)

    @property
    def is_pointwise(self) -> bool:
        return self.of_operator.is_pointwise

    @property
    def is_image_prior(self) -> bool:
        return self.coupling in (Coupling.DIFFERENCES, Coupling.FILTERS, Coupling.PATCHES)

    @property
    def is_joint(self) -> bool:
        """Whether a latent gives its group of rows a whole precision matrix."""
        return self.of_factor.family is MultivariateGaussianMixture

    @property
    def is_gaussian(self) -> bool:
        return self.of_factor.family is Normal

    @property
    def members(self) -> int:
        """How many rows share a latent."""
        return self.operator.out_shape[0] if self.grouped else 1

    @cached_property
    def live_rows(self) -> np.ndarray:
        """False for the rows that say nothing about x: K's are zero there, or the weight is."""
        return structure.live_outputs(self.operator) & (self.inverse_scale != 0)

    @property
    def noisy_rows(self) -> np.ndarray:
        """Of a likelihood, the rows that show its noise.

        A row that sees nothing of x still does, unless it is exactly zero, as where the operator
        itself masks the data.
        """
        return self.live_rows | ((self.loc != 0) & (self.inverse_scale != 0))

    @property
    def row_weights(self) -> np.ndarray:
        """The precisions of a Gaussian term of this scale, as a batch of one."""
        return np.broadcast_to(self.inverse_scale**2, (1, *self.operator.out_shape))

    @cached_property
    def stiffness(self) -> float:
        """Of an image prior: the largest precision that it puts on a difference or a unit filter.

        It is the same whether a scale is stated in the operator or in the factor.
        """
        scales = self.inverse_scale
        if self.coupling is Coupling.FILTERS:
            filters, axes = self.operator.filters, len(self.operator.in_shape)
            lengths = np.linalg.norm(filters.reshape(len(filters), -1), axis=1)
            scales = scales * lengths.reshape(-1, *[1] * axes)
        if self.coupling is Coupling.PATCHES:  # all of a patch's filters, in a wide component
            scales = scales * np.sqrt((self.operator.size**2 - 1) * self._soft_precision)
        return float(scales.max()) ** 2

    @property
    def _soft_precision(self) -> float:
        return tables_of(self.factor).soft_precision if self.is_joint else 1.0

    @property
    def flat_precision(self) -> float:
        """About what the latents have, in the standard form, where the image is flat."""
        largest = self.factor.largest_precision
        return largest / self._soft_precision if np.isfinite(largest) else 1.0

    def precision_cap(self, dtype: type[np.floating]) -> float:
        """The most that a latent's precision may be, in the standard form.

        Rarely a latent is stiff enough to swamp its neighbours in the solver's arithmetic. The cap
        blurs the factor by a thousandth of its scale in float32, and a millionth in float64.
        """
        if np.isfinite(self.factor.largest_precision):
            return MAX_PRECISION
        return 1e6 if dtype == np.float32 else 1e12

    def with_gain(self, gain: float) -> "FrozenTerm":
        """The term f(gain * u)."""
        return replace(self, inverse_scale=np.asarray(self.inverse_scale * gain))

    def diagonal(self, weights: Array | None = None) -> Array:
        """A diagonal that stands in for K^T diag(weights) K, by default for `row_weights`."""
        weights = self.row_weights.copy() if weights is None else weights
        return structure.preconditioner_diagonal(self.operator, weights)

    def live_matrix(self) -> Any:
        """The live rows as a CSR matrix that stores no zeros, or None if K has no sparse form."""
        matrix = structure.sparse_matrix(self.operator)
        if matrix is not None:
            matrix = matrix.tocsr()[np.flatnonzero(self.live_rows)]
            matrix.eliminate_zeros()
        return matrix

    def draw_latents(
        self, outputs: Array, gains: np.ndarray, cap: float, random: Random
    ) -> tuple[Array, Array, np.ndarray]:
        """The precisions and residuals given `outputs` = K x, and each chain's energy.

        This is the plain code, for NumPy and PyTorch, that every latent kernel must agree with.
        """
        xp, (loc, inverse_scale) = namespace(outputs), self._constants
        deviation = outputs - loc.like(outputs)
        weight = inverse_scale.like(outputs) * per_chain(gains, outputs)
        u = self._argument(weight * deviation)
        mean, precision = self.factor.draw_gaussians(u, random)
        precision = (precision + xp.zeros_like(u)).clip(MIN_PRECISION, cap) * weight**2
        residual = mean / xp.where(weight > 0, weight, 1.0) - deviation
        energy = to_numpy(chain_sums(self.of_factor.energy(u)))
        return precision + xp.zeros_like(residual), residual, energy

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Without the constant that the scale contributes."""
        argument = self._argument(self._standardised(x))
        return self._sum_over_live_rows(self.factor.standard_log_density(argument))

    def log_density_and_gradient(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u = self._standardised(x)
        argument = self._argument(u)
        values, score = self.of_factor.log_density_and_score(argument)
        if self.grouped:
            score = u * (score / np.where(argument > 0, argument, 1.0))
        gradient = self.operator.apply_adjoint(score * self.inverse_scale)
        return self._sum_over_live_rows(values), gradient

    @cached_property
    def _constants(self) -> tuple[Constant, Constant]:
        return Constant(self.loc), Constant(self.inverse_scale)

    def _standardised(self, x: np.ndarray) -> np.ndarray:
        return (self.operator.apply(x) - self.loc) * self.inverse_scale

    def _argument(self, u: Array) -> Array:
        return group_norm(u) if self.grouped and not self.factor.takes_groups else u

    def _sum_over_live_rows(self, values: np.ndarray) -> np.ndarray:
        live = self.live_rows.any(axis=0) if self.grouped else self.live_rows
        return chain_sums(np.where(live, values, 0.0))


def freeze(term: "Term") -> FrozenTerm:
    """What `term` says now. Later changes to it or to its factor have no effect on the result."""
    return frozen_term(term.operator, term.factor, term.grouped, term.weights)


def frozen_term(
    operator: Operator, factor: Factor, grouped: bool = False, weights: Any = 1.0
) -> FrozenTerm:
    if factor.takes_groups and not grouped:
        raise ValueError(f"{type(factor).__name__} takes groups, so its term needs grouped=True")
    if isinstance(factor, MultivariateGaussianMixture):
        wanted = tables_of(factor).dimension
        if wanted != operator.out_shape[0]:
            raise ValueError(
                f"the mixture is of vectors with {wanted} entries, but the first axis of the "
                f"operator's output has {operator.out_shape[0]}"
            )
    if grouped and not (factor.is_scale_mixture or factor.takes_groups):
        raise ValueError("grouped needs a factor whose components all have zero mean")
    loc, scale = np.asarray(factor.loc, np.float64), np.asarray(factor.scale, np.float64)
    parts = {"the factor's loc": loc, "the factor's scale": scale, "weights": np.asarray(weights)}
    for name, value in parts.items():
        validation.require_broadcastable(name, value, operator.out_shape)
    if scale.min() <= 0:
        raise ValueError(f"the factor's scale must be positive, got {scale.min():g}")

    inverse_scale = 1 / scale
    while isinstance(operator, Scaled) and operator.factor > 0:
        loc, inverse_scale = loc / operator.factor, inverse_scale * operator.factor
        operator = operator.operator
    factor = copy.copy(factor)
    return FrozenTerm(
        operator,
        factor,
        grouped,
        np.asarray(loc),
        np.asarray(inverse_scale * weights),
        structure.operator_traits(operator),
        factor_traits(factor),
    )

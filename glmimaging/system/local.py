"""A posterior in the form that pixel updates need: a local prior, and one precision for each pixel.

Pointwise data has that form already. Non-local data, with B = A^T W A, gets it from an auxiliary
variable (Marnissi, Chouzenoux, Benazza-Benyahia and Pesquet, Entropy 20(2):110, 2018). For a
diagonal D >= B, let the *pull* be Gaussian given x, with the covariance D - B and the mean
(D - B) x + A^T W y. Given the pull, the data's part of the log-density of x is
``pull . x - x . D x / 2``, which links no two pixels.
"""

from typing import NamedTuple

import numpy as np

from glmimaging.operators import DCT, Convolution, FanBeam, Fourier, Operator, Radon
from glmimaging.operators.filter_bank import windows_of
from glmimaging.operators.per_channel import PerChannel
from glmimaging.operators.reshaped import Reshaped
from glmimaging.operators.structure import family_of
from glmimaging.system.system import System
from glmimaging.system.terms import Coupling, FrozenTerm

# D exceeds its bound by this factor. Where D - B is singular the pull would never warm up.
MAJORANT_MARGIN = 1.05
LEAST_MAJORANT = 1e-5  # of the largest; it covers the rounding of B where no data reaches
ZERO_SUM = 1e-9  # of a filter's length

# Operators whose A^T A is diagonal, and those that have no negative entry.
_KEEP_PIXELS_APART: tuple[type[Operator], ...] = (DCT, Fourier)
_NON_NEGATIVE: tuple[type[Operator], ...] = (Radon, FanBeam)


class LocalModel(NamedTuple):
    data: FrozenTerm  # the system's first term
    priors: tuple[FrozenTerm, ...]  # its others
    majorant: np.ndarray | None  # D, in the shape of x; None for pointwise data


def has_local_form(system: System) -> bool:
    """Whether pixel updates can sample a system of a likelihood followed by a prior."""
    data, *priors = system.terms
    is_centred = all(t.factor.is_scale_mixture and not t.loc.any() for t in priors)
    if not (priors and is_centred and (_is_gradient_prior(priors) or _is_filter_prior(priors))):
        return False
    return data.is_pointwise or (data.is_gaussian and _has_majorant(data.operator))


def _is_gradient_prior(priors: list[FrozenTerm]) -> bool:
    term, *others = priors
    if others or term.coupling is not Coupling.DIFFERENCES:
        return False
    return any(term.operator.in_shape[axis] > 1 for axis in term.operator.axes)


def _is_filter_prior(priors: list[FrozenTerm]) -> bool:
    """Banks of one window and boundary, which ignore a constant."""
    if any(term.coupling is not Coupling.FILTERS or term.grouped for term in priors):
        return False
    if len({(windows_of(t.operator).shape, t.operator.boundary) for t in priors}) > 1:
        return False
    rows = np.concatenate([t.operator.filters.reshape(len(t.operator.filters), -1) for t in priors])
    return bool(np.all(np.abs(rows.sum(axis=1)) < ZERO_SUM * np.linalg.norm(rows, axis=1)))


def one_channel(operator: Operator) -> Operator:
    """The operator that `operator` applies to each of its channels, if it keeps them apart."""
    while isinstance(operator, Reshaped) or (
        isinstance(operator, PerChannel) and operator.mixing is None
    ):
        operator = operator.operator
    return operator


def _has_majorant(operator: Operator) -> bool:
    return family_of(one_channel(operator)) in (Convolution, *_KEEP_PIXELS_APART, *_NON_NEGATIVE)


def local_model(system: System) -> LocalModel:
    data, *priors = system.terms
    return LocalModel(data, tuple(priors), None if data.is_pointwise else _majorant(data))


def _majorant(data: FrozenTerm) -> np.ndarray:
    operator = one_channel(data.operator)
    weights = data.row_weights.reshape(-1, *operator.out_shape)
    if family_of(operator) in _KEEP_PIXELS_APART:
        weights = weights.max(axis=tuple(range(1, weights.ndim)), keepdims=True)
    elif isinstance(operator, Convolution):
        kernel, boundary = np.abs(operator.kernel), operator.boundary
        operator = Convolution(kernel, operator.in_shape, boundary=boundary, stride=operator.stride)
    # A symmetric matrix is at most the diagonal of the sums of its rows' sizes.
    sums = operator.apply_gram(np.ones((len(weights), *operator.in_shape)), weights)
    bound = np.maximum(sums, LEAST_MAJORANT * sums.max())
    return MAJORANT_MARGIN * bound.reshape(data.operator.in_shape)

"""A posterior in the form that pixel updates need: a local prior, and one precision for each pixel.

Pointwise data has that form already. Non-local data, with B = A^T W A, gets it from an auxiliary
variable (Marnissi, Chouzenoux, Benazza-Benyahia and Pesquet, Entropy 20(2):110, 2018). For a
diagonal D >= B, let the *pull* be Gaussian given x, with the covariance D - B and the mean
(D - B) x + A^T W y. Given the pull, the data's part of the log-density of x is
``pull . x - x . D x / 2``, which links no two pixels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glmimaging.operators.filter_bank import windows_of
from glmimaging.system.majorant import Majorant, has_known_majorant
from glmimaging.system.patch_stencil import is_patch_prior
from glmimaging.system.restriction import Restriction, Sky
from glmimaging.system.system import System
from glmimaging.system.terms import Coupling, FrozenTerm

# D exceeds its bound by this factor. Where D - B is singular the pull would never warm up.
MAJORANT_MARGIN = 1.05
MOST_SPREAD = 1e3  # so that the rounding of a product with the loosest stays below the stiffest
ZERO_SUM = 1e-9  # of a filter's length


class LocalModel(NamedTuple):
    data: FrozenTerm  # the system's first term
    priors: tuple[FrozenTerm, ...]  # its others
    majorant: np.ndarray | None  # D, in the shape of x; None for pointwise data
    restriction: Restriction | None = None
    majorant_for: Majorant | None = None  # which gives it for other weights of the rows

    @property
    def has_lasting_pull(self) -> bool:
        """Whether the chains carry a pull from sweep to sweep."""
        return self.majorant is not None and self.restriction is None


def has_local_form(system: System) -> bool:
    """Whether pixel updates can sample a system of a likelihood followed by a prior."""
    data, *priors = system.terms
    is_centred = all(t.factor.is_scale_mixture and not t.loc.any() for t in priors)
    kinds = _is_gradient_prior, _is_filter_prior, is_patch_prior
    if data.is_joint or not (priors and is_centred and any(is_kind(priors) for is_kind in kinds)):
        return False
    if data.is_pointwise or system.restriction:  # for which no other step would do
        return True
    return data.is_gaussian and has_known_majorant(data.operator)


def _is_gradient_prior(priors: list[FrozenTerm]) -> bool:
    term, *others = priors
    if others or term.is_joint or term.coupling is not Coupling.DIFFERENCES:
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


def spreads_of(priors: Sequence[FrozenTerm], sky: Sky | None = None) -> np.ndarray | float:
    """How far the prior lets each pixel stray from its neighbours, relative to the typical one."""
    term, *others = priors
    if others or not term.is_gaussian or term.inverse_scale.shape[1:] != term.operator.in_shape:
        return 1.0
    precisions = term.diagonal()[0] / (sky.levels**2 if sky else 1)
    ratios = np.median(precisions) / np.maximum(precisions, 1e-30)
    return np.sqrt(ratios).clip(1, MOST_SPREAD)


def local_model(system: System) -> LocalModel:
    data, *priors = system.terms
    if data.is_pointwise:
        return LocalModel(data, tuple(priors), None, system.restriction)
    has_counts = bool(system.restriction and system.restriction.counts)
    spreads = spreads_of(priors, system.restriction.sky if system.restriction else None)
    majorant_for = Majorant(data.operator, spreads, is_unsigned=has_counts)
    majorant = MAJORANT_MARGIN * majorant_for(data.row_weights)[0]
    return LocalModel(data, tuple(priors), majorant, system.restriction, majorant_for)

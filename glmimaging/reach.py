"""How far information must travel in a model, and how tight a solve that calls for."""

import math
from collections.abc import Sequence

import numpy as np

from glmimaging.conjugate_gradient import DEFAULT_TOLERANCE
from glmimaging.model import Term
from glmimaging.operators import Differences, FilterBank

LONG_REACH = 16
TIGHTEST_TOLERANCE = 1e-5
GENERAL_TOLERANCE = 1e-4


def reach(terms: Sequence[Term]) -> float | None:
    """The width in pixels of the largest region in which the prior outweighs the data.

    It is 1 or 2 in denoising, about a hole's size in inpainting, and at least half the image's
    with no data. None if the model has no image prior.
    """
    priors = _prior_terms(terms)
    return _widest_region(_data_weights(terms), priors[0]) if priors else None


def _data_weights(terms: Sequence[Term]) -> np.ndarray:
    """How firmly the data holds each pixel of a flat image, against the prior's stiffness."""
    priors = _prior_terms(terms)
    weights = sum(_weight_on_flat_image(term) for term in terms if term not in priors)
    return np.broadcast_to(weights / _stiffness(priors), priors[0]._operator.in_shape)


def _widest_region(weights: np.ndarray, prior: Term) -> float:
    operator, width = prior._operator, 1
    axes = operator.axes if isinstance(operator, Differences) else range(weights.ndim)[-2:]
    while weights.min() * width**2 < 1:
        if all(weights.shape[axis] == 1 for axis in axes):  # wider than the image itself
            return float(weights.min()) ** -0.5 if weights.min() > 0 else width
        for axis in axes:
            starts = np.arange(0, max(weights.shape[axis] - 1, 1), 2)
            weights = np.add.reduceat(weights, starts, axis) / min(2, weights.shape[axis])
        width *= 2
    return width


def _prior_terms(terms: Sequence[Term]) -> list[Term]:
    return [term for term in terms if isinstance(term._operator, Differences | FilterBank)]


def _stiffness(priors: Sequence[Term]) -> float:
    return max(float(term._inverse_scale.max()) for term in priors) ** 2


def _row_weights(term: Term) -> np.ndarray:
    return np.broadcast_to(term._inverse_scale**2, (1, *term._operator.out_shape))


def _weight_on_flat_image(term: Term) -> np.ndarray:
    operator, weights = term._operator, _row_weights(term)
    if operator._is_pointwise:
        return operator._preconditioner_diagonal(weights)[0]
    return np.abs(operator.apply_gram(np.ones((1, *operator.in_shape)), weights)[0])


def _diagonal(term: Term) -> np.ndarray:
    return term._operator._preconditioner_diagonal(_row_weights(term).copy())


def _share_of_the_prior(terms: Sequence[Term]) -> float:
    """The prior's share of the preconditioner's diagonal, beside the non-local data terms."""
    priors = _prior_terms(terms)
    others = [term for term in terms if term not in priors and not term._operator._is_pointwise]
    data = sum(float(_diagonal(term).mean()) for term in others)
    prior = 4 * _stiffness(priors)  # a pixel has four neighbours
    return prior / (prior + data)


def default_tolerance(terms: Sequence[Term], has_multigrid: bool = False) -> float:
    """The usual tolerance, lowered where modes that carry much variance leave little residual."""
    priors = _prior_terms(terms)
    if not priors:
        # Modes that only the weakest term sees leave a residual in proportion to its share.
        stiffnesses = [value for term in terms if (value := float(_diagonal(term).max())) > 0]
        return GENERAL_TOLERANCE * math.sqrt(min(stiffnesses) / sum(stiffnesses))

    # The smoothest mode of a region of width w leaves a squared residual of only about 1 / w**2
    # when it is not solved at all. Multigrid makes any region look narrow.
    weights, tolerance = _data_weights(terms), DEFAULT_TOLERANCE
    width = _widest_region(weights, priors[0])
    if width >= LONG_REACH:  # put the bound on the sum over all pixels below that residual
        width = LONG_REACH if has_multigrid else width
        tolerance = min(tolerance, 2 / (width * math.sqrt(weights.size)))
    # If few pixels lack data, the error gathers there, so take the average over those alone.
    if 0 < (share := float(np.mean(weights < 1))) < 0.5:
        tolerance = min(tolerance, DEFAULT_TOLERANCE * math.sqrt(share) / width)
    # A non-local data term enters the preconditioner as a diagonal, even on the modes that it does
    # not see. That shrinks their residuals by the prior's share.
    return max(tolerance, TIGHTEST_TOLERANCE) * math.sqrt(_share_of_the_prior(terms))

"""How far information must travel in a model, and how tight a solve that calls for."""

import math
from collections.abc import Sequence

import numpy as np

from glmimaging.conjugate_gradient import DEFAULT_TOLERANCE
from glmimaging.model import Term
from glmimaging.operators import Differences, FilterBank

LONG_REACH = 16
TIGHTEST_TOLERANCE = 1e-5
UNKNOWN_REACH_TOLERANCE = 1e-4


def reach(terms: Sequence[Term]) -> int | None:
    """The width in pixels of the largest region in which the prior outweighs the data.

    It is a power of two: 1 or 2 in denoising, about a hole's size in inpainting, and the image's
    size with no data. None if the model has no image prior.
    """
    priors = _prior_terms(terms)
    if not priors:
        return None
    shape = priors[0]._operator.in_shape
    stiffness = _stiffness(priors)
    weights = sum(_weight_on_flat_image(term) for term in terms if term not in priors)
    weights, width = np.broadcast_to(weights, shape), 1
    first = priors[0]._operator
    axes = first.axes if isinstance(first, Differences) else (len(shape) - 2, len(shape) - 1)
    while weights.min() * width**2 < stiffness and any(weights.shape[a] > 1 for a in axes):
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


def _share_of_the_prior(terms: Sequence[Term]) -> float:
    """The prior's share of the preconditioner's diagonal, beside the non-local data terms."""
    priors = _prior_terms(terms)
    data = sum(
        float(term._operator._preconditioner_diagonal(_row_weights(term).copy()).mean())
        for term in terms
        if term not in priors and not term._operator._is_pointwise
    )
    prior = 4 * _stiffness(priors)  # a pixel has four neighbours
    return prior / (prior + data)


def default_tolerance(terms: Sequence[Term]) -> float:
    """The usual tolerance, lowered where modes that carry much variance leave little residual.

    The smoothest mode of a region of width w leaves a squared residual of only about 1 / w**2 when
    it is not solved at all, and an average over all pixels would hide that. So with a long reach
    the bound is put below it, however large the image.

    A non-local data term enters the preconditioner as a diagonal, even on the modes that it does
    not see. That shrinks their residuals by the prior's share, so the bound shrinks with it.
    """
    width = reach(terms)
    if width is None:
        return UNKNOWN_REACH_TOLERANCE
    tolerance = DEFAULT_TOLERANCE
    if width >= LONG_REACH:
        size = math.prod(terms[0].operator.in_shape)
        tolerance = min(tolerance, max(TIGHTEST_TOLERANCE, 2 / (width * math.sqrt(size))))
    return tolerance * math.sqrt(_share_of_the_prior(terms))

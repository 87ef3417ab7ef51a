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
    priors = [term for term in terms if isinstance(term._operator, Differences | FilterBank)]
    if not priors:
        return None
    shape = priors[0]._operator.in_shape
    stiffness = max(float(term._inverse_scale.max()) for term in priors) ** 2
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


def _weight_on_flat_image(term: Term) -> np.ndarray:
    operator = term._operator
    weights = np.broadcast_to(term._inverse_scale**2, (1, *operator.out_shape))
    if operator._is_pointwise:
        return operator._preconditioner_diagonal(weights)[0]
    return np.abs(operator.apply_gram(np.ones((1, *operator.in_shape)), weights)[0])


def default_tolerance(terms: Sequence[Term]) -> float:
    """The usual tolerance bounds an average over pixels. That can hide a few slow modes.

    The smoothest mode of a region of width w leaves a squared residual of only about 1 / w**2 when
    it is not solved at all, yet it carries much of the region's variance. So with a long reach the
    bound is put below that, however large the image.
    """
    width = reach(terms)
    if width is None:
        return UNKNOWN_REACH_TOLERANCE
    if width < LONG_REACH:
        return DEFAULT_TOLERANCE
    size = math.prod(terms[0].operator.in_shape)
    return min(DEFAULT_TOLERANCE, max(TIGHTEST_TOLERANCE, 2 / (width * math.sqrt(size))))

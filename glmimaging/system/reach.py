"""How far information must travel in a model, and how tight a solve that calls for."""

import math
from collections.abc import Sequence

import numpy as np

from glmimaging.model import Term
from glmimaging.operators import Differences, FilterBank
from glmimaging.system.conjugate_gradient import DEFAULT_TOLERANCE

LONG_REACH = 16
TIGHTEST_TOLERANCE = 1e-5
GENERAL_TOLERANCE = 1e-4


class Reach:
    """What follows for the solver from the balance between a model's prior and its data.

    Attributes
    ----------
    width : float
        In pixels, of the largest region in which the prior outweighs the data. It is 1 or 2 in
        denoising, about a hole's size in inpainting, and at least half the image's with no data.
        Zero if the model has no image prior.
    tightening : float
        For `conjugate_gradient.threshold`.
    """

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = terms
        self.width, self.tightening = 0.0, 1.0
        priors = [term for term in terms if isinstance(term._operator, Differences | FilterBank)]
        if not priors:
            return
        data = [term for term in terms if term not in priors]
        stiffness = max(float(term._inverse_scale.max()) for term in priors) ** 2
        # How firmly the data holds each pixel of a flat image, against the prior.
        weights = sum(map(_weight_on_flat_image, data)) / stiffness
        weights = np.broadcast_to(weights, priors[0]._operator.in_shape)
        self.width, weakest = _widest_region(weights, priors[0])
        self._share_without_data = np.count_nonzero(weights < 1) / weights.size
        non_local = [term for term in data if not term._operator._is_pointwise]

        # In a flat region a mixture is as stiff as its narrowest component, and smooth modes'
        # residuals shrink to the data's share of the diagonal.
        contrast = max(map(_stiffness_when_flat, priors)) / stiffness
        wanted = max(DEFAULT_TOLERANCE * math.sqrt(2 * weakest / contrast), TIGHTEST_TOLERANCE)
        factors = [1.0, (self.default_tolerance() / wanted) ** 2]  # a lowered one counts towards it
        # Without data, a stiff cluster of pixels moves as one and leaves little residual either.
        if non_local or self._share_without_data:
            factors.append(math.sqrt(contrast))
        # A non-local data term enters the preconditioner as a diagonal, even on the modes that it
        # does not see. That shrinks their residuals to the prior's share of the diagonal.
        if non_local:
            diagonal = sum(float(_diagonal(term).mean()) for term in non_local)
            factors.append(3 * (1 + diagonal / (4 * stiffness)))  # a pixel has four neighbours
        self.tightening = max(factors)

    def default_tolerance(self, has_multigrid: bool = False) -> float:
        """The usual one, lowered where modes that carry much variance leave little residual."""
        if not self.width:
            # Modes that only the weakest term sees leave a residual in proportion to its share.
            stiffnesses = [value for t in self._terms if (value := float(_diagonal(t).max())) > 0]
            return GENERAL_TOLERANCE * math.sqrt(min(stiffnesses) / sum(stiffnesses))

        # The smoothest mode of a region of width w leaves a squared residual of only about 1 / w**2
        # when it is not solved at all. Multigrid makes any region look narrow.
        width, tolerance = self.width, DEFAULT_TOLERANCE
        if width >= LONG_REACH:  # put the bound on the sum over all pixels below that residual
            width = LONG_REACH if has_multigrid else width
            size = math.prod(self._terms[0]._operator.in_shape)
            tolerance = min(tolerance, 2 / (width * math.sqrt(size)))
        # If few pixels lack data, the error gathers there, so take the average over those alone.
        if 0 < (share := self._share_without_data) < 0.5:
            tolerance = min(tolerance, DEFAULT_TOLERANCE * math.sqrt(share) / width)
        return max(tolerance, TIGHTEST_TOLERANCE)


def _widest_region(weights: np.ndarray, prior: Term) -> tuple[float, float]:
    """Its width, and the least mean weight of any region as wide."""
    operator, width = prior._operator, 1
    axes = operator.axes if isinstance(operator, Differences) else range(weights.ndim)[-2:]
    while (weakest := float(weights.min())) * width**2 < 1:
        if all(weights.shape[axis] == 1 for axis in axes):  # wider than the image itself
            return weakest**-0.5 if weakest > 0 else width, weakest
        for axis in axes:
            weights = _halved(weights, axis)
        width *= 2
    return width, weakest


def _halved(values: np.ndarray, axis: int) -> np.ndarray:
    """The means of pairs along `axis`. An odd one out adds to the last pair."""
    lines = np.moveaxis(values, axis, 0)
    if len(lines) == 1:
        return values
    sums = lines[:-1:2] + lines[1::2]
    if len(lines) % 2:
        sums[-1] += lines[-1]
    return np.moveaxis(sums / 2, 0, axis)


def _weight_on_flat_image(term: Term) -> np.ndarray:
    operator = term._operator
    if operator._is_pointwise:
        return operator._preconditioner_diagonal(term._row_weights())[0]
    return np.abs(operator.apply_gram(np.ones((1, *operator.in_shape)), term._row_weights())[0])


def _diagonal(term: Term) -> np.ndarray:
    return term._operator._preconditioner_diagonal(term._row_weights().copy())


def _stiffness_when_flat(term: Term) -> float:
    return float(term._inverse_scale.max()) ** 2 * term.factor._flat_precision

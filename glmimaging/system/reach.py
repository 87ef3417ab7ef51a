"""The balance between a model's image prior and its data, and how far information must travel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glmimaging.system.terms import Coupling, FrozenTerm

NEIGHBOURS = 4  # of a pixel, which makes a prior's diagonal so many times its stiffness


class Reach(NamedTuple):
    """Weights are those of the data on a flat image, in units of the prior's stiffness."""

    # In pixels, of the largest region in which the prior outweighs the data. It is 1 or 2 in
    # denoising, about a hole's size in inpainting, and at least half the image's with no data.
    width: float
    weakest_weight: float  # the least mean weight of any region of that width
    share_without_data: float  # of the pixels: those whose weight is below 1
    contrast: float  # how much stiffer the prior is where the image is flat
    non_local_weight: float | None  # of non-local data's diagonal, against the prior's


def measure_reach(terms: Sequence[FrozenTerm]) -> Reach | None:
    """None if no term is an image prior."""
    priors = [term for term in terms if term.is_image_prior and term.stiffness > 0]
    if not priors:
        return None
    data = [term for term in terms if not term.is_image_prior]
    stiffness = max(term.stiffness for term in priors)
    weights = sum(map(_weight_on_flat_image, data)) / stiffness
    weights = np.broadcast_to(weights, priors[0].operator.in_shape)
    diagonals = [float(term.diagonal().mean()) for term in data if not term.is_pointwise]
    return Reach(
        *widest_region(weights, prior_axes(priors[0])),
        np.count_nonzero(weights < 1) / weights.size,
        max(term.stiffness * term.flat_precision for term in priors) / stiffness,
        sum(diagonals) / (NEIGHBOURS * stiffness) if diagonals else None,
    )


def prior_axes(prior: FrozenTerm) -> tuple[int, ...]:
    """Along which an image prior links pixels."""
    operator = prior.operator
    if prior.coupling is Coupling.DIFFERENCES:
        return operator.axes
    linked = 2 if prior.coupling is Coupling.PATCHES else operator.filters.ndim - 1
    return tuple(range(len(operator.in_shape)))[-linked:]


def widest_region(weights: np.ndarray, axes: tuple[int, ...]) -> tuple[float, float]:
    """`Reach.width` and `Reach.weakest_weight`."""
    width = 1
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


def _weight_on_flat_image(term: FrozenTerm) -> np.ndarray:
    operator = term.operator
    if term.is_pointwise:
        return term.diagonal(term.row_weights)[0]
    return np.abs(operator.apply_gram(np.ones((1, *operator.in_shape)), term.row_weights)[0])

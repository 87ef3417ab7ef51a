"""The part of the likelihood that is known exactly: its dependence on the prior's scale.

A prior on n pixels that ignores their mean, stretched to f(x / s), has a normaliser proportional
to s**(n - 1).
"""

import math

import numpy as np

from glmimaging.learning import histogram
from glmimaging.priors import GaussianGradientPrior, Prior, TVPrior
from glmimaging.system.terms import freeze

SEARCHED_DECADES = 9


def exact_scale(prior: GaussianGradientPrior | TVPrior, images: list[np.ndarray]) -> float:
    """The most likely scale of a factor exp(-|t / scale|**power / power)."""
    power = 1 if isinstance(prior, TVPrior) else 2
    total = sum(np.sum(np.abs(_standard_responses(prior, image)[0]) ** power) for image in images)
    return prior.scale * float(total / _degrees_of_freedom(images)) ** (1 / power)


def best_stretch(prior: Prior, images: list[np.ndarray]) -> float:
    """The most likely s for the prior f(x / s), to a few percent.

    A mixture's likelihood can have several peaks in s, so this searches a grid.
    """
    counts = sum(
        np.array([histogram.count(histogram.bin_of(u)) for u in _standard_responses(prior, image)])
        for image in images
    )
    stretches = np.logspace(-SEARCHED_DECADES, SEARCHED_DECADES, 100 * SEARCHED_DECADES + 1)
    log_likelihood = -_degrees_of_freedom(images) * np.log(stretches)
    for term, row in zip(prior.unit_terms(images[0].shape, 0), np.array(counts), strict=True):
        bins = np.flatnonzero(row)
        u = histogram.centre_of(bins) / stretches[:, None]
        log_likelihood += term.factor.standard_log_density(u) @ row[bins]
    return float(stretches[log_likelihood.argmax()])


def typical_difference(images: list[np.ndarray]) -> float:
    """The root mean square difference between neighbours."""
    steps = (np.diff(image, axis=axis) for image in images for axis in range(image.ndim))
    sums = np.sum([(np.sum(np.square(t, dtype=np.float64)), t.size) for t in steps], axis=0)
    return math.sqrt(sums[0] / sums[1])


def _standard_responses(prior: Prior, image: np.ndarray) -> list[np.ndarray]:
    """For each term, the values that its factor's standard form is applied to."""
    responses = []
    for term in map(freeze, prior.unit_terms(image.shape, 0)):
        u = term.operator.apply(image[None])[0] * term.inverse_scale
        responses.append(np.linalg.norm(u, axis=0) if term.grouped else u[term.live_rows])
    return responses


def _degrees_of_freedom(images: list[np.ndarray]) -> int:
    return sum(image.size - 1 for image in images)

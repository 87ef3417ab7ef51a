"""The noise level and the prior's strength as numbers that the chains sample."""

import math
from dataclasses import dataclass

import numpy as np

from glmimaging.model import Term
from glmimaging.null_space import find_null_space
from glmimaging.sampling.target import UnknownGain

# The shape and rate of a Gamma hyperprior on a squared gain that is nearly flat in its logarithm,
# up to a gain of 100.
VAGUE = (1e-2, 1e-4)


@dataclass(frozen=True)
class BoundedGain(UnknownGain):
    """A gain whose hyperprior is cut off at both ends."""

    smallest: float
    largest: float

    def draw_square(
        self, shape: float, rate: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv

        ends, uniform = np.square([self.smallest, self.largest]), 1 - generator.random(len(rate))
        nearest = np.clip(shape / rate, *ends)
        # Invert the distribution function from the side on which it does not round to 1.
        slope, points = shape - rate * nearest, np.outer(ends, rate)
        first, last = np.where(slope < 0, gammaincc(shape, points), gammainc(shape, points))
        mass = first + uniform * (last - first)
        inverted = np.where(slope < 0, gammainccinv(shape, mass), gammaincinv(shape, mass)) / rate
        # So far out that the mass underflows, the density is a power of the square.
        far_out = nearest * uniform ** (np.sign(slope) / np.maximum(abs(slope), 1))
        return np.clip(np.where(mass < 1e-250, far_out, inverted), *ends)


def noise_gain(likelihood: Term, stated: float, least: float, most: float) -> UnknownGain:
    """The sigma at which `likelihood` is stated, divided by the unknown one.

    An imperfect prior takes fine texture for noise, or passes noise off as detail. So sigma is
    kept between the `least` and the `most` that the data allows whatever the prior. Being bounds,
    they leave alone a posterior that lies between them.
    """
    measurements = int(likelihood._active_rows().sum())
    largest = stated / least if least else math.inf
    return BoundedGain("sigma", (0,), measurements, *VAGUE, stated / most, largest)


def strength_gain(terms: tuple[Term, ...]) -> UnknownGain:
    """The prior's strength. `terms` are the likelihood and then the prior's."""
    if not all(term.factor._is_scale_mixture for term in terms[1:]):
        raise ValueError("strength='auto' needs a mixture whose means are all zero")
    rank = math.prod(terms[0].operator.in_shape) - len(find_null_space(terms[1:]))
    return UnknownGain("strength", tuple(range(1, len(terms))), rank, *VAGUE)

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
    """A gain whose hyperprior ends at `largest`."""

    largest: float

    def draw_square(
        self, shape: float, rate: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        from scipy.special import gammainc, gammaincinv

        end, uniform = self.largest**2, 1 - generator.random(len(rate))
        mass = gammainc(shape, rate * end)
        # So far out that the mass underflows, the density is a power of the square.
        far_out = end * uniform ** (1 / np.maximum(shape - rate * end, 1))
        inverted = np.minimum(gammaincinv(shape, uniform * mass) / rate, end)
        return np.where(mass < 1e-250, far_out, inverted)


def noise_gain(likelihood: Term, is_anchored: bool) -> UnknownGain:
    """A robust estimate of sigma, at which `likelihood` is stated, divided by sigma.

    With its strength free too, an imperfect prior can pass the noise off as detail. The anchor
    keeps sigma from falling further below the estimate than the estimate's own error allows. Being
    a bound, it leaves alone a posterior that lies above it.
    """
    measurements = int(likelihood._active_rows().sum())
    if not is_anchored:
        return UnknownGain("sigma", (0,), measurements, *VAGUE)
    # Texture raises the estimate by a few percent, and chance moves it by 2.5 / sqrt(n).
    largest = math.exp(0.04 + 5 / math.sqrt(measurements))
    return BoundedGain("sigma", (0,), measurements, *VAGUE, largest)


def strength_gain(terms: tuple[Term, ...]) -> UnknownGain:
    """The prior's strength. `terms` are the likelihood and then the prior's."""
    if not all(term.factor._is_scale_mixture for term in terms[1:]):
        raise ValueError("strength='auto' needs a mixture whose means are all zero")
    rank = math.prod(terms[0].operator.in_shape) - len(find_null_space(terms[1:]))
    return UnknownGain("strength", tuple(range(1, len(terms))), rank, *VAGUE)

"""The noise level and the prior's strength as numbers that the chains sample."""

import math

from glmimaging._base import voice
from glmimaging.samplers.gains import UnknownGain
from glmimaging.system.null_space import find_null_space
from glmimaging.system.terms import FrozenTerm

# The shape and rate of a Gamma hyperprior on a squared gain that is nearly flat in its logarithm,
# up to a gain of 100.
VAGUE = (1e-2, 1e-4)


def noise_gain(likelihood: FrozenTerm, stated: float, least: float, most: float) -> UnknownGain:
    """The sigma at which `likelihood` is stated, divided by the unknown one.

    An imperfect prior takes fine texture for noise, or passes noise off as detail. So sigma is
    kept between the `least` and the `most` that the data allows whatever the prior. Being bounds,
    they leave alone a posterior that lies between them.
    """
    measurements = int(likelihood.noisy_rows.sum())
    largest = stated / least if least else math.inf
    return UnknownGain("sigma", (0,), measurements, *VAGUE, stated / most, largest)


def strength_gain(terms: tuple[FrozenTerm, ...]) -> UnknownGain:
    """The prior's strength. `terms` are the likelihood and then the prior's."""
    if not all(term.factor.is_scale_mixture for term in terms[1:]):
        raise ValueError(
            f"{voice.option('strength', 'auto')} needs a mixture whose means are all zero"
        )
    rank = math.prod(terms[0].operator.in_shape) - len(find_null_space(terms[1:]))
    return UnknownGain("strength", tuple(range(1, len(terms))), rank, *VAGUE)

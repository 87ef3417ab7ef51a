"""The noise level and the prior's strength as numbers that the chains sample."""

import math

from glmimaging.model import Term
from glmimaging.null_space import find_null_space
from glmimaging.sampling.target import UnknownGain

# The shape and rate of a Gamma hyperprior on a squared gain that is nearly flat in its logarithm,
# up to a gain of 100.
VAGUE = (1e-2, 1e-4)


def gains(
    terms: tuple[Term, ...], infers_sigma: bool, infers_strength: bool
) -> tuple[UnknownGain, ...]:
    """`terms` are the likelihood, stated at a robust estimate of sigma, and then the prior's."""
    unknowns = []
    if infers_sigma:
        measurements = int(terms[0]._active_rows().sum())
        unknowns.append(UnknownGain("sigma", (0,), measurements, *VAGUE))
    if infers_strength:
        if not all(term.factor._is_scale_mixture for term in terms[1:]):
            raise ValueError("strength='auto' needs a mixture whose means are all zero")
        rank = math.prod(terms[0].operator.in_shape) - len(find_null_space(terms[1:]))
        unknowns.append(UnknownGain("strength", tuple(range(1, len(terms))), rank, *VAGUE))
    return tuple(unknowns)

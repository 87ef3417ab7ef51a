"""Recognising a model on which the Gibbs sampler will crawl."""

from collections.abc import Sequence

from glmimaging._base import errors
from glmimaging.factors import GaussianMixture
from glmimaging.system.terms import FrozenTerm

MAX_SWEEPS_TO_CROSS = 20


def warn_of_narrow_mixtures(terms: Sequence[FrozenTerm]) -> None:
    for factor in (term.factor for term in terms):
        if not isinstance(factor, GaussianMixture):
            continue
        # A sweep moves by about one component's width, so crossing the means is a random walk.
        centred = factor.means - factor.weights @ factor.means
        sweeps = (factor.weights @ centred**2) / (factor.weights @ factor.stds**2)
        if sweeps > MAX_SWEEPS_TO_CROSS:
            errors.warn(
                f"the mixture's components are {sweeps**0.5:.0f} times narrower than the spread of "
                f"their means, so Gibbs sampling needs at least {sweeps:.0f} sweeps to cross it "
                "once. Use a scale mixture of zero-mean components instead (factors.approximate "
                "fits one to any symmetric density), fewer and wider components, or method='mala'.",
                errors.ConvergenceWarning,
            )

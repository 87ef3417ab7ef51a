"""A proper model, with what a sampler needs to know besides its terms."""

from dataclasses import dataclass, field

import numpy as np

from glmimaging.arrays import Shape
from glmimaging.model import Term
from glmimaging.operators import Operator


@dataclass(frozen=True)
class UnknownGain:
    """A number g, sampled within the chain, that turns some terms f(t) into f(g t).

    The terms must be scale mixtures whose joint normaliser is proportional to ``g**-rank``.
    With the hyperprior ``g**2 ~ Gamma(prior_shape, prior_rate)``, the conditional of ``g**2`` given
    x and the latents is then Gamma too. Chains start at g = 1.
    """

    name: str
    terms: tuple[int, ...]
    rank: float
    prior_shape: float
    prior_rate: float

    def draw_square(
        self, shape: float, rate: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Draw ``g**2`` from its conditional, which a subclass may truncate."""
        return generator.gamma(shape, 1 / rate)


@dataclass(frozen=True)
class Target:
    terms: tuple[Term, ...]
    start: np.ndarray  # one point for all chains, or one for each
    start_spread: float = 0.0  # std of the noise that sets the chains apart at the start
    readout: Operator | None = None  # maps a chain's state to what is recorded
    unknowns: tuple[UnknownGain, ...] = ()
    # Adler's over-relaxation, between -1 and 0: the correlation of successive draws given the
    # latents. It cancels the positive one that the latents carry from sweep to sweep.
    relaxation: float = 0.0
    details: dict[str, object] = field(default_factory=dict)  # for the result's record

    @property
    def shape(self) -> Shape:
        return self.terms[0].operator.in_shape

    @property
    def recorded_shape(self) -> Shape:
        return self.shape if self.readout is None else self.readout.out_shape

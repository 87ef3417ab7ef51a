"""Numbers that scale some of a model's terms, and that the chains sample along with x."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glmimaging._base.arrays import Array, chain_sums, per_chain, to_numpy
from glmimaging.system.backend import Backend, Latent
from glmimaging.system.stream import HYPERPARAMETERS, Stream

# A gain and x hold each other tightly, so together they creep. Sending the gain to the far side of
# its conditional doubles each step.
RELAXATION = -0.9
# Only a chain that has not settled lies further out, and it should not overshoot.
LARGEST_SCORE = 6.0


@dataclass(frozen=True)
class UnknownGain:
    """A number g, sampled within the chain, that turns some terms f(t) into f(g t).

    The terms must be scale mixtures whose joint normaliser is proportional to ``g**-rank``.
    With the hyperprior ``g**2 ~ Gamma(prior_shape, prior_rate)``, cut off where g is `smallest` and
    `largest`, the conditional of ``g**2`` given x and the latents is such a Gamma too. Chains start
    at g = 1.
    """

    name: str
    terms: tuple[int, ...]
    rank: float
    prior_shape: float
    prior_rate: float
    smallest: float = 0.0
    largest: float = math.inf

    def next_square(
        self, square: np.ndarray, misfit: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Each chain's next ``g**2``. `misfit` is its terms' weighted sum of squares at g = 1.

        It is Adler's over-relaxation of the normal score, which leaves the conditional as it is.
        """
        from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, ndtr, ndtri

        shape, rate = self.prior_shape + self.rank / 2, self.prior_rate + misfit / 2
        ends = np.square([self.smallest, self.largest])
        nearest = np.clip(shape / rate, *ends)
        slope = shape - rate * nearest
        # Take the distribution function from the side on which it does not round to 1.
        points = rate * np.stack(np.broadcast_arrays(*ends, square))
        first, last, now = np.where(slope < 0, gammaincc(shape, points), gammainc(shape, points))
        is_resolved = np.abs(last - first) > 1e-250
        quantile = np.clip((now - first) / np.where(is_resolved, last - first, 1), 0, 1)

        fresh = generator.standard_normal(len(square))
        score = ndtri(quantile)
        score = np.where(np.abs(score) < LARGEST_SCORE, score, 0.0)
        score = RELAXATION * score + math.sqrt(1 - RELAXATION**2) * fresh
        mass = first + ndtr(score) * (last - first)
        inverted = np.where(slope < 0, gammainccinv(shape, mass), gammaincinv(shape, mass)) / rate
        # So far out that the mass underflows, the density is a power of the square.
        far_out = nearest * ndtr(fresh) ** (np.sign(slope) / np.maximum(np.abs(slope), 1))
        return np.clip(np.where(is_resolved, inverted, far_out), *ends)


def gains_of_terms(
    unknowns: Sequence[UnknownGain], parameters: np.ndarray, n_terms: int
) -> np.ndarray:
    """From a column for each unknown to one for each term."""
    gains = np.ones((len(parameters), n_terms))
    for column, unknown in enumerate(unknowns):
        gains[:, unknown.terms] = parameters[:, column, None]
    return gains


def draw_gains(
    backend: Backend, unknowns: Sequence[UnknownGain], x: Array, old: np.ndarray, stream: Stream
) -> tuple[list[Latent], np.ndarray, np.ndarray]:
    """Draw the latents given x, then the unknowns given both.

    Returns the latents, rescaled to the new gains, each chain's energy, and the new gains.
    """
    gains = gains_of_terms(unknowns, old, len(backend.terms))
    latents, energy = backend.draw_latents(x, gains, stream)
    generator = np.random.default_rng(stream.seed_sequence(HYPERPARAMETERS))
    drawn = np.empty_like(old)
    for column, unknown in enumerate(unknowns):
        parts = [latents[index] for index in unknown.terms]
        misfit = sum(to_numpy(chain_sums(p.precision * p.residual**2)) for p in parts)
        square = old[:, column] ** 2
        drawn[:, column] = unknown.next_square(square, misfit / square, generator)
        for precision, _ in parts:
            precision *= per_chain(drawn[:, column] / square, precision)
    return latents, energy, np.sqrt(drawn)

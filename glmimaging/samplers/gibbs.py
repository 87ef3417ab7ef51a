"""One sweep of the two-block Gibbs sampler: the latents given x, then x given the latents."""

import math

import numpy as np

from glmimaging._base.arrays import Array, chain_sums, namespace, per_chain, to_numpy
from glmimaging.samplers.sampler import State, StepInfo
from glmimaging.samplers.target import Target
from glmimaging.system.backend import ACCEPTANCE, HYPERPARAMETERS, Backend, Latent, Stream
from glmimaging.system.conjugate_gradient import Solution


class Gibbs:
    """The Gaussian latent machine's sampler (Kuric, Zach, Habring, Unser and Pock, 2025)."""

    name = "gibbs"

    def __init__(
        self,
        target: Target,
        backend: Backend,
        tolerance: float | None = None,
        corrected: bool = False,
    ) -> None:
        self.target, self.backend = target, backend
        self.tolerance = tolerance or backend.default_tolerance()
        self.corrected = corrected
        self.parameter_names = tuple(unknown.name for unknown in target.unknowns)
        is_gaussian = all(term.factor._is_gaussian for term in target.terms)
        self.draws_are_independent = is_gaussian and not target.unknowns and not corrected
        self.relaxation = 0.0 if is_gaussian or corrected else target.relaxation

    def step(self, state: State, stream: Stream, burning_in: bool) -> tuple[State, StepInfo]:
        x, parameters = state
        if self.draws_are_independent and stream.iteration == 0:
            x = self._move_to_mean(x, stream)

        # Perturb-and-MAP, solved for the change in x: that is the warm start, and it keeps large
        # values of x out of the solver's arithmetic.
        pull, noise = 1 - self.relaxation, math.sqrt(1 - self.relaxation**2)
        if self.target.unknowns:
            latents, energy = self.backend.draw_latents(x, self._gains(parameters), stream)
            parameters = self._draw_gains(latents, parameters, stream)
            right_side = self.backend.perturb(latents, pull, noise, stream)
        else:
            latents, energy, right_side = self.backend.draw_and_perturb(x, pull, noise, stream)

        accepted: np.ndarray | bool = True
        if self.corrected:
            change, accepted = self._solve_and_correct(x, latents, right_side, stream)
        elif self.draws_are_independent:
            change = self.backend.solve(latents, right_side, self.tolerance)
        else:
            tolerance = self._tolerance_at(parameters)
            change = self.backend.solve_blocks(latents, right_side, tolerance, stream.iteration)
        info = StepInfo(energy, change.iterations, change.converged, accepted)
        return State(x + change.x, parameters), info

    def _move_to_mean(self, x: Array, stream: Stream) -> Array:
        """With no burn-in, the rounding error of a long first step would stay in a kept draw."""
        latents, _, right_side = self.backend.draw_and_perturb(x, 1.0, 0.0, stream)
        return x + self.backend.solve(latents, right_side, self.tolerance).x

    def _tolerance_at(self, parameters: np.ndarray) -> float:
        """The backend's tightening allows for the terms' balance only where all gains are 1."""
        if not self.target.unknowns or self.backend.reach.tightening == 1:
            return self.tolerance
        gains = self._gains(parameters)
        return self.tolerance * float((gains.min(axis=1) / gains.max(axis=1)).min())

    def _gains(self, parameters: np.ndarray) -> np.ndarray:
        gains = np.ones((len(parameters), len(self.target.terms)))
        for column, unknown in enumerate(self.target.unknowns):
            gains[:, unknown.terms] = parameters[:, column, None]
        return gains

    def _draw_gains(self, latents: list[Latent], gains: np.ndarray, stream: Stream) -> np.ndarray:
        """Draw the unknown gains given x and the latents, and rescale the latents to match."""
        generator = np.random.default_rng(stream.seed_sequence(HYPERPARAMETERS))
        drawn = np.empty_like(gains)
        for column, unknown in enumerate(self.target.unknowns):
            parts = [latents[index] for index in unknown.terms]
            misfit = sum(to_numpy(chain_sums(p.precision * p.residual**2)) for p in parts)
            square = gains[:, column] ** 2
            drawn[:, column] = unknown.next_square(square, misfit / square, generator)
            for precision, _ in parts:
                precision *= per_chain(drawn[:, column] / square, precision)
        return np.sqrt(drawn)

    def _solve_and_correct(
        self, x: Array, latents: list[Latent], right_side: Array, stream: Stream
    ) -> tuple[Solution, np.ndarray]:
        """The Metropolis correction of Gilavert, Moussaoui and Idier (2015).

        It solves for the sum of the old and new x. That system is the same from either end of the
        move, so the move is reversible however early the solver stops. A warm start would spoil
        this.
        """
        symmetric_side = right_side + 2 * self.backend.multiply(latents, x)
        total = self.backend.solve(latents, symmetric_side, self.tolerance)
        change = total.x - 2 * x
        residual = symmetric_side - self.backend.multiply(latents, total.x)
        log_ratio = to_numpy(chain_sums(residual * change))
        generator = np.random.default_rng(stream.seed_sequence(ACCEPTANCE))
        accepted = -generator.standard_exponential(len(x)) < log_ratio
        change = namespace(x).where(per_chain(accepted, x) > 0, change, 0.0)
        return total._replace(x=change), accepted

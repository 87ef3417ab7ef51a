"""One sweep of the two-block Gibbs sampler: the latents given x, then x given the latents."""

import math
from typing import Any

import numpy as np

from glmimaging._base.arrays import Array, chain_sums, namespace, per_chain, to_numpy
from glmimaging.samplers.gains import draw_gains, gains_of_terms
from glmimaging.samplers.sampler import State, StepInfo
from glmimaging.samplers.target import Target
from glmimaging.system.backend import Backend, Latent
from glmimaging.system.conjugate_gradient import Solution
from glmimaging.system.pixel_updates import Conditional
from glmimaging.system.stopping import Stopping
from glmimaging.system.stream import ACCEPTANCE, Stream
from glmimaging.system.terms import Coupling


class Gibbs:
    """The Gaussian latent machine's sampler (Kuric, Zach, Habring, Unser and Pock, 2025)."""

    name = "gibbs"

    def __init__(
        self,
        target: Target,
        backend: Backend,
        stopping: Stopping | None = None,
        corrected: bool = False,
        averages: bool = False,
    ) -> None:
        if any(term.is_joint for term in backend.terms):
            backend = backend.for_joint_terms()
        self.target, self.backend = target, backend
        self.stopping = stopping or backend.stopping()
        self.corrected, self.averages = corrected, averages
        self.parameter_names = tuple(unknown.name for unknown in target.unknowns)
        is_gaussian = target.system.is_gaussian
        self.draws_are_independent = is_gaussian and not target.unknowns and not corrected
        self.relaxation = 0.0 if is_gaussian or corrected else target.relaxation

    def choices(self) -> dict[str, Any]:
        return {"solver": self.backend.solver_name, "tolerance": self.stopping.tolerance}

    def working_bytes(self) -> float:
        return self.backend.working_bytes()

    def step(self, state: State, stream: Stream, burning_in: bool) -> tuple[State, StepInfo]:
        """Draw the latents and any unknown gains given x, then all of x by one linear solve."""
        x, parameters, _ = state
        if self.draws_are_independent and stream.iteration == 0:
            x = self._move_to_mean(x, stream)

        # Perturb-and-MAP, solved for the change in x: that is the warm start, and it keeps large
        # values of x out of the solver's arithmetic.
        pull, noise = 1 - self.relaxation, math.sqrt(1 - self.relaxation**2)
        if self.target.unknowns:
            unknowns = self.target.unknowns
            latents, energy, parameters = draw_gains(self.backend, unknowns, x, parameters, stream)
            right_side = self.backend.perturb(latents, pull, noise, stream)
        else:
            latents, energy, right_side = self.backend.draw_and_perturb(x, pull, noise, stream)

        accepted: np.ndarray | bool = True
        if self.corrected:
            change, accepted = self._solve_and_correct(x, latents, right_side, stream)
        elif self.draws_are_independent:
            change = self.backend.solve(latents, right_side, self.stopping)
        else:
            stopping = self._stopping_at(parameters)
            change = self.backend.solve_blocks(latents, right_side, stopping, stream.iteration)
        moved, conditional = x + change.x, None
        if self.averages and not burning_in:
            if self.draws_are_independent:  # there is no burn-in, so x may not be a draw yet
                x, gains = moved, np.ones((len(x), len(latents)))
                latents = self.backend.draw_latents(x, gains, stream)[0]
            conditional = self._conditional(x, latents, stream) or Conditional(moved, 0 * x)
        info = StepInfo(energy, change.iterations, change.converged, accepted, conditional)
        return State(moved, parameters), info

    def _conditional(self, x: Array, latents: list[Latent], stream: Stream) -> Conditional | None:
        """Each pixel's, given all others and the latents that were drawn at x.

        That needs the exact diagonal. Where that is dear there is none, and the new draw stands in.
        """
        terms = self.backend.terms
        simple = Coupling.POINTWISE, Coupling.DIFFERENCES
        if any(term.is_joint or term.coupling not in simple for term in terms):
            return None
        pairs = zip(terms, latents, strict=True)
        variance = 1 / sum(term.diagonal(latent.precision) for term, latent in pairs)
        return Conditional(x + variance * self.backend.perturb(latents, 1.0, 0.0, stream), variance)

    def _move_to_mean(self, x: Array, stream: Stream) -> Array:
        """With no burn-in, the rounding error of a long first step would stay in a kept draw."""
        latents, _, right_side = self.backend.draw_and_perturb(x, 1.0, 0.0, stream)
        return x + self.backend.solve(latents, right_side, self.stopping).x

    def _stopping_at(self, parameters: np.ndarray) -> Stopping:
        """Unknown gains shift the balance between the terms. The strictest chain decides."""
        if not self.target.unknowns:
            return self.stopping
        gains = gains_of_terms(self.target.unknowns, parameters, len(self.backend.terms))
        tolerances, tightenings = zip(*map(self.backend.stopping, gains), strict=True)
        return Stopping(min(tolerances), max(tightenings))

    def _solve_and_correct(
        self, x: Array, latents: list[Latent], right_side: Array, stream: Stream
    ) -> tuple[Solution, np.ndarray]:
        """The Metropolis correction of Gilavert, Moussaoui and Idier (2015).

        It solves for the sum of the old and new x. That system is the same from either end of the
        move, so the move is reversible however early the solver stops. A warm start would spoil
        this.
        """
        symmetric_side = right_side + 2 * self.backend.multiply(latents, x)
        total = self.backend.solve(latents, symmetric_side, self.stopping)
        change = total.x - 2 * x
        residual = symmetric_side - self.backend.multiply(latents, total.x)
        log_ratio = to_numpy(chain_sums(residual * change))
        generator = np.random.default_rng(stream.seed_sequence(ACCEPTANCE))
        accepted = -generator.standard_exponential(len(x)) < log_ratio
        change = namespace(x).where(per_chain(accepted, x) > 0, change, 0.0)
        return total._replace(x=change), accepted

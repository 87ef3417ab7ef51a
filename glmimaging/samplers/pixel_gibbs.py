"""Gibbs sampling that draws x one pixel at a time, and so needs no linear solve."""

from typing import Any

from glmimaging.samplers.gains import draw_gains, gains_of_terms
from glmimaging.samplers.sampler import State, StepInfo
from glmimaging.samplers.target import Target
from glmimaging.system.backend import Backend
from glmimaging.system.local import LocalModel
from glmimaging.system.pixel_updates import PixelUpdates, Plan, first_pull
from glmimaging.system.stream import Stream


class PixelGibbs:
    """It is exact for any `plan`, which only sets how far a sweep moves."""

    name = "gibbs"
    draws_are_independent = False

    def __init__(
        self,
        target: Target,
        backend: Backend,
        model: LocalModel,
        updates: PixelUpdates,
        plan: Plan,
        burn_in_plan: Plan,
        averages: bool = False,
    ) -> None:
        self.target, self.backend, self.model = target, backend, model
        self.plan, self.burn_in_plan = plan, burn_in_plan
        self.updates, self.averages = updates, averages
        has_joint_terms = any(term.is_joint for term in backend.terms)
        self._of_all_terms = backend.for_joint_terms() if has_joint_terms else backend
        self.parameter_names = tuple(unknown.name for unknown in target.unknowns)

    def choices(self) -> dict[str, Any]:
        return {"solver": "pixel updates", "tolerance": None, "sweep": self.plan._asdict()}

    def working_bytes(self) -> float:
        return self.updates.working_bytes()

    def step(self, state: State, stream: Stream, burning_in: bool) -> tuple[State, StepInfo]:
        """Draw any unknown gains given x, then the latents and the pixels in turns."""
        x, parameters, pull = state
        unknowns, n_terms = self.target.unknowns, len(self.backend.terms)
        gains = before = gains_of_terms(unknowns, parameters, n_terms)
        if unknowns:
            parameters = draw_gains(self._of_all_terms, unknowns, x, parameters, stream)[2]
            gains = gains_of_terms(unknowns, parameters, n_terms)
        averages, carry = self.averages and not burning_in, before[:, 0] / gains[:, 0]
        if pull is None and self.model.has_lasting_pull:
            pull = first_pull(self.model, x, self.backend.random(stream).normal(x))
        plan = self.burn_in_plan if burning_in else self.plan
        swept = self.updates.sweep(x, pull, gains, carry, plan, stream, averages)
        info = StepInfo(swept.energy, plan.length, conditional=swept.conditional)
        return State(swept.x, parameters, swept.pull), info

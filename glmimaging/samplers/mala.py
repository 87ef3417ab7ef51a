"""The Metropolis-adjusted Langevin algorithm (Roberts and Tweedie, 1996)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base.arrays import chain_sums, per_chain
from glmimaging.samplers.host import HostArrays, working_bytes
from glmimaging.samplers.sampler import State, StepInfo
from glmimaging.samplers.target import Target
from glmimaging.system.null_space import ComplementProjection, stiffness
from glmimaging.system.stream import ACCEPTANCE, Stream
from glmimaging.system.system import System
from glmimaging.system.terms import FrozenTerm

TARGET_ACCEPTANCE = 0.574  # optimal in high dimensions (Roberts and Rosenthal, 1998)
DEFAULT_BURN_IN = 1000


class _Point(NamedTuple):
    x: np.ndarray
    log_density: np.ndarray
    gradient: np.ndarray


class Mala:
    """Proposes ``x + h * gradient + sqrt(2 h) * noise``.

    Unless `step_size` fixes h, it adapts during burn-in. A group's chains share it, since a step
    that followed one chain would suit only the region where that chain's burn-in ended.
    """

    name = "mala"
    parameter_names: tuple[str, ...] = ("step_multiplier",)
    draws_are_independent = False

    def __init__(self, system: System, start: np.ndarray, step_size: float | None = None) -> None:
        terms, null_space = system.terms, system.null_space
        if any(term.factor.takes_groups for term in terms):
            raise ValueError("method='mala' cannot sample a factor that takes groups")
        if any(map(_is_infinite_at_centre, terms)):
            raise ValueError("method='mala' cannot sample a factor that is infinite at its centre")
        shape = null_space.shape[1:]
        readout = ComplementProjection(null_space) if len(null_space) else None
        self.target = Target(system, start, readout=readout, details={"step_size": step_size})
        self.backend = HostArrays(shape)
        self.adapts = step_size is None
        self.base_step = step_size or math.prod(shape) ** (-1 / 3) / stiffness(terms)
        self._latest: _Point | None = None  # saves evaluating the gradient twice in each step

    def choices(self) -> dict[str, Any]:
        return {"solver": None, "tolerance": None}

    def working_bytes(self) -> float:
        return working_bytes(self.target.system)

    def step(self, state: State, stream: Stream, burning_in: bool) -> tuple[State, StepInfo]:
        x, multiplier, _ = state
        latest = self._latest
        old = latest if latest and latest.x is x else self._evaluate(x)
        generator = np.random.default_rng(stream.seed_sequence(ACCEPTANCE))
        h = per_chain(self.base_step * multiplier, x)
        noise = np.sqrt(2 * h) * generator.standard_normal(x.shape)
        if self.target.readout:  # gradients have no part in the null space, so x keeps its own
            noise = self.target.readout.apply(noise)

        with np.errstate(over="ignore", invalid="ignore"):  # such proposals are rejected
            new = self._evaluate(x + h * old.gradient + noise)
            noise_back = noise + h * (old.gradient + new.gradient)
            log_ratio = new.log_density - old.log_density
            log_ratio += chain_sums((noise**2 - noise_back**2) / (4 * h))
        probability = np.exp(np.where(np.isnan(log_ratio), -np.inf, np.minimum(log_ratio, 0)))
        accepted = generator.random(len(x)) < probability
        point = self._latest = _Point(
            *(np.where(accepted, a.T, b.T).T for a, b in zip(new, old, strict=True))
        )

        if burning_in and self.adapts:
            gain = 2 / (1 + stream.iteration) ** 0.6
            multiplier = multiplier * math.exp(gain * (probability.mean() - TARGET_ACCEPTANCE))
        info = StepInfo(-point.log_density, accepted=accepted)
        return State(point.x, multiplier), info

    def step_size(self, states: Sequence[State]) -> float:
        return self.base_step * float(np.concatenate([s.parameters for s in states]).mean())

    def _evaluate(self, x: np.ndarray) -> _Point:
        parts = [term.log_density_and_gradient(x) for term in self.target.system.terms]
        log_density, gradient = (np.asarray(sum(each)) for each in zip(*parts, strict=True))
        return _Point(x, log_density, gradient)


def _is_infinite_at_centre(term: FrozenTerm) -> bool:
    shape = (1,) if term.of_factor.family else (1, *term.operator.out_shape)
    return bool(np.isinf(term.factor.standard_log_density(np.zeros(shape))).any())

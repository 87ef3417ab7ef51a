"""What the driver asks of a sampling algorithm."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from glmimaging._base.arrays import Array
from glmimaging.samplers.target import Target
from glmimaging.system.backend import ChainArrays
from glmimaging.system.control import Visits
from glmimaging.system.pixel_updates import Conditional
from glmimaging.system.stream import Stream


class State(NamedTuple):
    """All that a group of chains carries from one step to the next."""

    x: Array  # (chains, *shape)
    parameters: np.ndarray  # (chains, parameter_names): unknown gains, a step size
    auxiliary: Array | None = None  # like x: whatever else the step samples


class StepInfo(NamedTuple):
    """One value for each chain, or one for all."""

    energy: np.ndarray
    solver_iterations: np.ndarray | int = 0
    solved: np.ndarray | bool = True
    accepted: np.ndarray | bool = True
    # For Rao-Blackwellised moments. The same thread's next step may overwrite it.
    conditional: Conditional | Visits | None = None


class Sampler(Protocol):
    name: str
    target: Target
    parameter_names: tuple[str, ...]
    draws_are_independent: bool  # so there is no burn-in

    def choices(self) -> dict[str, Any]:
        """What was chosen without the user, for the result's record."""

    def working_bytes(self) -> float:
        """What one chain needs for each entry of x while it takes a step."""

    @property
    def backend(self) -> ChainArrays: ...

    def step(self, state: State, stream: Stream, burning_in: bool) -> tuple[State, StepInfo]:
        """One transition: a pure function of its arguments. Parameters start at 1."""

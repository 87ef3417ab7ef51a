"""What tiling needs of a large input."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from glmimaging._base.arrays import Shape
from glmimaging.plan import Plan
from glmimaging.workflow.options import Options
from glmimaging.workflow.planning import Run

Runs = Sequence[Sequence[slice]]  # some spans along each axis


class Part(NamedTuple):
    """What `planned_run` takes for one tile, with all of it in memory."""

    source: Any
    options: Options
    only_value: float | None  # if its data has no other; NaN if it has next to none


class Sampled(NamedTuple):
    """The run that a sample would get, and what follows from it for the whole."""

    run: Run
    options: Options  # for every tile
    data_shape: Shape  # with the axes of the result
    result_shape: Shape
    scene: tuple[float, float]  # its mean and its spread, which is all that is known of a gap
    is_padded: bool = True  # False if it is known that flat parts of it are data
    patches: Mapping[int, Sequence[slice]] = {}  # its runs along the two axes of a picture


def without(plan: Plan, *names: str) -> Plan:
    return Plan({name: choice for name, choice in plan.items() if name not in names})

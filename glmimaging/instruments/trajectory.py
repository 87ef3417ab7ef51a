"""The layout and the units of a trajectory through k-space, however a program has saved it."""

import itertools
import math
from typing import Any

import numpy as np

from glmimaging._base import validation, voice
from glmimaging._base.arrays import Shape
from glmimaging.operators.nonuniform import checked_trajectory, reach_of

# Where programs put the edge of k-space, if not at half the number of pixels.
NORMALISED_EDGES = (0.5, 1.0, math.pi)
SLACK = 1.02  # by which rounding or a delay may carry a trajectory past its edge
NEARLY_SQUARE = 0.9  # a few spokes reach less far along one axis than along the other


def coordinates_last(trajectory: Any) -> np.ndarray:
    """BART has them first, and a third that is zero. A complex number holds two."""
    given = validation.numeric_array(voice.option("trajectory"), trajectory, allow_complex=True)
    given = given.squeeze()
    if np.iscomplexobj(given):
        given = np.stack([given.real, given.imag], -1) if given.imag.any() else given.real
    if given.ndim > 1 and given.shape[0] in (2, 3):
        is_also_last = given.shape[-1] in (2, 3)  # as it is with two or three interleaves
        if not is_also_last or (len(given) == 3 and not given[2].any()):
            given = np.moveaxis(given, 0, -1)
    given = checked_trajectory(given)
    is_used = reach_of(given) > 0
    if np.count_nonzero(is_used) < 2:
        raise ValueError(f"{voice.option('trajectory')} must vary along two or three axes")
    return given[..., is_used]


def sample_axes(shape: Shape, trajectory: np.ndarray, coil_axis: int | None = None) -> list[int]:
    """The axes of data of `shape` along which the samples lie, in the order of the trajectory's."""
    samples, count = trajectory.shape[:-1], trajectory.ndim - 1
    free = [axis for axis in range(len(shape)) if axis != coil_axis]
    in_order = itertools.combinations(free, count)
    for axes in (*reversed(list(in_order)), *itertools.permutations(free, count)):
        if tuple(shape[axis] for axis in axes) == samples:
            return list(axes)
    raise ValueError(
        f"{voice.option('trajectory')} has samples of shape {samples}, but k-space of shape "
        f"{shape} has no axes of those sizes"
    )


def readout_axis(trajectory: np.ndarray) -> int:
    """The axis of the samples along which the steps are shortest, far from the centre."""

    def step(axis: int) -> float:
        lengths = np.linalg.norm(np.diff(trajectory, axis=axis), axis=-1)
        return float(np.quantile(lengths, 0.9)) if lengths.size else math.inf

    # Very many spokes lie closer together than their own samples, but are the fewer by far.
    sides = trajectory.shape[:-1]
    return min(range(len(sides)), key=lambda axis: step(axis) / math.sqrt(sides[axis]))


def in_cycles(trajectory: np.ndarray, grid: Shape | None) -> np.ndarray:
    """For each field of view. One that is normalised needs the `grid` of the image."""
    reach = float(reach_of(trajectory).max())
    edge = next((edge for edge in NORMALISED_EDGES if reach <= SLACK * edge), None)
    if edge is None:
        return trajectory
    if grid is None:
        remedy = voice.either(problem="shape", restore=voice.option("size"))
        raise ValueError(
            f"{voice.option('trajectory')} reaches only {reach:.3g}, so it is normalised and does "
            f"not say how many pixels the image has; pass {remedy}"
        )
    return trajectory * np.divide(grid, 2 * edge)


def natural_grid(trajectory: np.ndarray) -> Shape:
    """The fewest pixels that hold all its frequencies, in even numbers."""
    reach = reach_of(trajectory)
    reach = np.where(reach > NEARLY_SQUARE * reach.max(), reach.max(), reach)
    return tuple(2 * math.ceil(min(each, 1e15) - 0.01) or 1 for each in reach.tolist())

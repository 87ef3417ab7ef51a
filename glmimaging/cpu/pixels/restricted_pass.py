"""The pass under bounds and counts.

It goes through the image as the pass of passes.py does. The move costs much more here, so the
pixels of each colour are first gathered, and no lane of a vector is wasted on the other colours.
"""

from typing import NamedTuple

import numpy as np
from numba import float32

from glmimaging.cpu.elementary import larger, smaller
from glmimaging.cpu.jit import helper, lean_kernel
from glmimaging.cpu.pixels.lattice import MAX_SEGMENT, NEAR, Lattice
from glmimaging.cpu.pixels.passes import (
    FREE,
    NORMALS,
    VARIANCE,
    Averages,
    Chains,
    free_changes,
    image_start,
)
from glmimaging.cpu.pixels.random import BATCH, fill_uniform
from glmimaging.cpu.pixels.restricted_move import is_accepted, proposal, propose
from glmimaging.cpu.simd import LANES

# Rows of the gathered pixels. `_DONE` has a segment's changes, between `NEAR` zeros on either side.
_X, _FORCE, _PRECISION, _POWER, _LEVEL, _CENTRE, _SCALE, _STEP, _ODDS = range(9)
_ACCEPTANCE, _CHOICE, _DONE, GATHERED_ROWS = range(9, 13)
GATHERED_LENGTH = NORMALS + BATCH + MAX_SEGMENT


class Limits(NamedTuple):
    """`powers` and `pedestal` are flat. `powers` has a row for each chain, or one for all."""

    low: float
    high: float
    has_powers: bool
    powers: np.ndarray
    pedestal: np.ndarray
    gathered: np.ndarray


@helper
def _gather(
    lattice: Lattice, chains: Chains, limits: Limits, c: int, first: int, colour: int, count: int
) -> int:
    """The conditionals of one colour, given the changes of the earlier ones. Returns how many."""
    rows, near, period = limits.gathered, lattice.near, len(lattice.colours)
    x, weights = chains.x[image_start(lattice, chains.x, c) + first :], chains.weights[c]
    powers, pedestal = limits.powers[c % len(limits.powers), first:], limits.pedestal[first:]
    variance, free, done = chains.small[VARIANCE], chains.small[FREE], rows[_DONE]
    size = (count - colour + period - 1) // period
    for j in range(size):
        i = np.uint64(colour + j * period)  # unsigned, so Numba does not test it for a sign
        rows[_X, j], rows[_LEVEL, j], rows[_POWER, j] = x[i], x[i] + pedestal[i], powers[i]
        rows[_PRECISION, j], rows[_FORCE, j] = variance[i], free[i]
    for j in range(size):
        rows[_PRECISION, j] = float32(1) / rows[_PRECISION, j]
        rows[_FORCE, j] *= float32(0.5) * rows[_PRECISION, j]
    for k in range(len(near) if colour else 0):
        offset, edge = near[k, 0], near[k, 1] + first
        later, earlier = weights[edge:], weights[edge - offset :]
        ahead, behind = done[NEAR + offset :], done[NEAR - offset :]
        for j in range(size):
            i = np.uint64(colour + j * period)
            rows[_FORCE, j] += later[i] * ahead[i] + earlier[i] * behind[i]
    return size


@helper
def _move(limits: Limits, size: int, fresh: float, uniforms: int) -> None:
    """Leaves the new values in `_X`. Three short loops keep their numbers in registers."""
    rows, low, high = limits.gathered, limits.low, limits.high
    x, force, precision = rows[_X], rows[_FORCE], rows[_PRECISION]
    power, level, centre, scale = rows[_POWER], rows[_LEVEL], rows[_CENTRE], rows[_SCALE]
    step, odds = rows[_STEP], rows[_ODDS]
    choice, acceptance = rows[_CHOICE, uniforms:], rows[_ACCEPTANCE, uniforms:]
    whole = (size + LANES - 1) // LANES * LANES  # a scalar remainder would cost more than waste
    per_choice = float32(1) / fresh if fresh > 0 else float32(0)
    for j in range(whole):
        centre[j], scale[j] = proposal(
            force[j], precision[j], power[j], level[j], low - x[j], high - x[j]
        )
    for j in range(whole):
        quantile = choice[j] * per_choice if fresh > 0 else float32(1)
        step[j], odds[j] = propose(centre[j], scale[j], low - x[j], high - x[j], quantile)
    for j in range(whole):
        moves = is_accepted(
            step[j], odds[j] * acceptance[j], force[j], precision[j], power[j], level[j]
        )
        x[j] = smaller(larger(x[j] + step[j], low), high) if moves else x[j]


@helper
def _move_segment(
    lattice: Lattice,
    chains: Chains,
    limits: Limits,
    c: int,
    first: int,
    count: int,
    fresh: float,
    uniforms: int,
) -> None:
    rows, period = limits.gathered, len(lattice.colours)
    x, done = chains.x[image_start(lattice, chains.x, c) + first :], rows[_DONE, NEAR:]
    free_changes(lattice, chains, c, first, count, 0, float32(2))
    done[: count + NEAR].fill(0)
    for colour in range(min(period, count)):
        size = _gather(lattice, chains, limits, c, first, colour, count)
        _move(limits, size, fresh, uniforms)
        uniforms += size
        for j in range(size):
            i = np.uint64(colour + j * period)
            done[i], x[i] = rows[_X, j] - x[i], rows[_X, j]


@helper
def add_to_averages(lattice: Lattice, chains: Chains, c: int, averages: Averages) -> None:
    if len(averages.sums):
        x, centre = chains.x[image_start(lattice, chains.x, c) :], averages.centre[c]
        sums, squares = averages.sums[c], averages.squares[c]
        for i in range(lattice.size):
            shift = x[i] - centre[i]
            sums[i] += shift
            squares[i] += shift * shift


@lean_kernel
def restricted_pass(
    lattice: Lattice, chains: Chains, limits: Limits, fresh: float, averages: Averages
) -> None:
    rows, stretch = limits.gathered, NORMALS // lattice.segment * lattice.segment
    for c in range(len(chains.weights)):
        for begin in range(0, lattice.size, stretch):
            end = min(begin + stretch, lattice.size)
            fill_uniform(rows[_ACCEPTANCE], end - begin, chains.states[c])
            if fresh > 0:
                fill_uniform(rows[_CHOICE], end - begin, chains.states[c])
            for first in range(begin, end, lattice.segment):
                count = min(lattice.segment, end - first)
                _move_segment(
                    lattice, chains, limits, c, first, count, float32(fresh), first - begin
                )
        add_to_averages(lattice, chains, c, averages)

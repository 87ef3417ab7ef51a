"""A cheaper pass under bounds and counts, for the turns that add no noise.

Each pixel is reflected about the mode of its conditional, and stays where it is if that would cross
a bound or if Metropolis refuses. A pixel that is pressed against a bound so waits for the next full
pass, but all others move for a fraction of the cost.
"""

import numpy as np
from numba import float32

from glmimaging.cpu.elementary import log
from glmimaging.cpu.jit import helper, inline, lean_kernel
from glmimaging.cpu.pixels.lattice import NEAR, Lattice
from glmimaging.cpu.pixels.passes import (
    FREE,
    VARIANCE,
    Averages,
    Chains,
    free_changes,
    image_start,
    near_force,
)
from glmimaging.cpu.pixels.random import fill_uniform
from glmimaging.cpu.pixels.restricted_move import reflection
from glmimaging.cpu.pixels.restricted_pass import Limits, add_to_averages
from glmimaging.cpu.simd import WIDE_LANES, load_wide, store

# Rows of `Limits.gathered`. `_DONE` has a segment's changes, between `NEAR` zeros on either side.
_SHIFT, _THRESHOLD, _DONE = range(3)


@inline
def _shifts(
    lattice: Lattice, chains: Chains, c: int, first: int, count: int, rows: np.ndarray
) -> None:
    """To each pixel's mean without its power, given the changes so far."""
    near, weights, small, done = lattice.near, chains.weights[c], chains.small, rows[_DONE]
    for i in range(0, count, WIDE_LANES):
        force = near_force(near, weights, first, done, i)
        store(
            rows[_SHIFT], i, 0.5 * load_wide(small[FREE], i) + load_wide(small[VARIANCE], i) * force
        )


@helper
def _reflect_segment(
    lattice: Lattice, chains: Chains, limits: Limits, c: int, first: int, count: int
) -> None:
    rows, low, high = limits.gathered, limits.low, limits.high
    x, variance = chains.x[image_start(lattice, chains.x, c) + first :], chains.small[VARIANCE]
    shift, threshold, done = rows[_SHIFT], rows[_THRESHOLD], rows[_DONE, NEAR:]
    powers, pedestal = limits.powers[c % len(limits.powers), first:], limits.pedestal[first:]
    free_changes(lattice, chains, c, first, count, 0, float32(2))
    rows[_DONE, : count + 2 * NEAR].fill(0)
    if limits.has_powers:
        fill_uniform(threshold, count, chains.states[c])
        for i in range(count):
            threshold[i] = log(threshold[i])
    for colour in range(len(lattice.colours)):
        is_due = lattice.colours[colour]
        _shifts(lattice, chains, c, first, count, rows)
        for i in range(count if limits.has_powers else 0):
            level = x[i] + pedestal[i]
            shift[i] = reflection(shift[i], variance[i], powers[i], level, threshold[i])
        for i in range(count):
            step = float32(2) * shift[i] * is_due[i]
            done[i] += step if (x[i] + step >= low) & (x[i] + step <= high) else float32(0)
    for i in range(count):
        x[i] += done[i]


@lean_kernel
def reflection_pass(lattice: Lattice, chains: Chains, limits: Limits, averages: Averages) -> None:
    for c in range(len(chains.weights)):
        for first in range(0, lattice.size, lattice.segment):
            count = min(lattice.segment, lattice.size - first)
            _reflect_segment(lattice, chains, limits, c, first, count)
        add_to_averages(lattice, chains, c, averages)

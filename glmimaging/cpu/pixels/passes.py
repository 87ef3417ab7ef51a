"""The pass: each pixel drawn from its conditional with over-relaxation, in one trip over memory.

Segments of the flat image follow each other in reading order, and within one the pixels go by
colours. A pixel's change is its *free* change, as if the rest of its segment stood still, plus its
answer to the changes of its neighbours of earlier colours.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import float32

from glmimaging.cpu.jit import helper, inline, lean_kernel
from glmimaging.cpu.pixels.lattice import MAX_SEGMENT, NEAR, Lattice
from glmimaging.cpu.pixels.random import BATCH, fill_normal
from glmimaging.cpu.simd import (
    WIDE_LANES,
    load_wide,
    predecessors,
    splat_wide,
    sqrt,
    store,
    successors,
)

NORMALS = 1024  # drawn at a time
# Rows of a thread's small arrays, and their length.
# The first two are free between passes. The last two begin with `NEAR` zeros.
_NORMAL, VARIANCE, _NOISE, FREE, _CHANGE, _, SMALL_ROWS = range(7)
SMALL_LENGTH = NORMALS + BATCH + MAX_SEGMENT


class Chains(NamedTuple):
    """One thread's arrays for a group of chains.

    `x`, `own` and `linear` hold the images one after another, with `Lattice.slack` zeros at either
    end. The last two may hold one image for all chains.
    """

    x: np.ndarray
    own: np.ndarray  # at a gain of 1, the data's log-density is linear * x - own * x**2 / 2
    linear: np.ndarray
    gains: np.ndarray  # (chains, 2): of the data and of the prior
    weights: np.ndarray  # (chains, Lattice.n_weights)
    states: np.ndarray  # of the generators
    small: np.ndarray
    # Laid out as `weights`, or with no rows: a mixture's densities where its latents were drawn.
    densities: np.ndarray


class Averages(NamedTuple):
    """(chains, size) each, or with no rows if nothing is averaged."""

    centre: np.ndarray
    sums: np.ndarray  # of the conditional means less `centre`
    squares: np.ndarray  # of the conditional second moments about it


@inline
def image_start(lattice: Lattice, images: np.ndarray, c: int) -> int:
    is_shared = len(images) == lattice.size + 2 * lattice.slack
    return lattice.slack + (0 if is_shared else c * lattice.size)


@inline
def _conditional(lattice: Lattice, chains: Chains, c: int, place: int, square: Any) -> Any:
    """For a vector of pixels, their values, the force on them and their variance."""
    x, weights, at = chains.x, chains.weights[c], image_start(lattice, chains.x, c) + place
    here, own = load_wide(x, at), load_wide(chains.own, image_start(lattice, chains.own, c) + place)
    linear = load_wide(chains.linear, image_start(lattice, chains.linear, c) + place)
    force, precision = square * (linear - own * here), square * own
    for k in range(len(lattice.offsets)):
        offset, row = lattice.offsets[k], lattice.rows[k] + place
        later, earlier = load_wide(weights, row), load_wide(weights, row - offset)
        # Differences first: weights span many decades, and strong ones tie equal values.
        force += later * (load_wide(x, at + offset) - here) + earlier * (
            load_wide(x, at - offset) - here
        )
        precision += later + earlier
    return here, force, 1 / precision


@inline
def _noise(variance: Any, small: np.ndarray, at: int, step: float) -> Any:
    if step < 2:
        return sqrt(step * (float32(2) - step) * variance) * load_wide(small[_NORMAL], at)
    return splat_wide(0)


@inline
def free_changes(
    lattice: Lattice, chains: Chains, c: int, first: int, count: int, normals: int, step: float
) -> None:
    """Each pixel's variance, noise and change, given its neighbours as they are."""
    small, square = chains.small, splat_wide(chains.gains[c, 0] ** 2)
    for i in range(0, count, WIDE_LANES):
        _, force, variance = _conditional(lattice, chains, c, first + i, square)
        noise = _noise(variance, small, normals + i, step)
        store(small[VARIANCE], i, variance)
        store(small[_NOISE], i, noise)
        change = step * variance * force + noise
        store(small[FREE], i, change)
        store(small[_CHANGE], NEAR + i, load_wide(lattice.colours[0], i) * change)


@inline
def near_force(near: np.ndarray, weights: np.ndarray, first: int, done: np.ndarray, i: int) -> Any:
    """On a vector of pixels from `i` on, of the changes `done` within their segment."""
    force = splat_wide(0)
    for k in range(len(near)):
        offset, edge = near[k, 0], near[k, 1] + first + i
        force += load_wide(weights, edge) * load_wide(done, NEAR + i + offset)
        force += load_wide(weights, edge - offset) * load_wide(done, NEAR + i - offset)
    return force


@inline
def _coloured_changes(
    lattice: Lattice, weights: np.ndarray, first: int, count: int, step: float, small: np.ndarray
) -> int:
    """Let each colour answer the changes of the earlier ones. Returns the row with the result.

    Two rows take turns, since a load that overlaps a recent store would have to wait for it.
    """
    near, row = lattice.near, _CHANGE
    for colour in range(1, len(lattice.colours)):
        done, row = small[row], _CHANGE + colour % 2
        for i in range(NEAR + count, 2 * NEAR + count, WIDE_LANES):
            store(done, i, splat_wide(0))
        for i in range(0, count, WIDE_LANES):
            force = near_force(near, weights, first, done, i)
            change = load_wide(small[FREE], i) + step * load_wide(small[VARIANCE], i) * force
            store(
                small[row],
                NEAR + i,
                load_wide(done, NEAR + i) + load_wide(lattice.colours[colour], i) * change,
            )
    return row


@inline
def _average(
    x: np.ndarray,
    change: np.ndarray,
    count: int,
    step: float,
    small: np.ndarray,
    averages: Averages,
    c: int,
    first: int,
) -> None:
    centre, sums, squares = (
        averages.centre[c, first:],
        averages.sums[c, first:],
        averages.squares[c, first:],
    )
    noise, variance, inverse = small[_NOISE], small[VARIANCE], float32(1) / step
    for i in range(count):
        shift = (x[i] - centre[i]) + (change[i] - noise[i]) * inverse
        sums[i] += shift
        squares[i] += shift * shift + variance[i]


@helper
def _in_registers(
    lattice: Lattice,
    chains: Chains,
    c: int,
    first: int,
    count: int,
    step: float,
    averages: Averages,
) -> None:
    """As for one long segment, where the only near neighbours are those at an offset of 1.

    A vector waits in registers for the next, whose first pixel its last one answers.
    """
    weights, row, at = chains.weights[c], lattice.near[0, 1], image_start(lattice, chains.x, c)
    odd = load_wide(lattice.colours[1], 0)
    square, inverse = splat_wide(chains.gains[c, 0] ** 2), float32(1) / step
    here = variance = noise = free = before = splat_wide(0)
    for i in range(0, count + WIDE_LANES, WIDE_LANES):
        waiting = here, variance, noise, free
        free = splat_wide(0)
        if i < count:
            here, force, variance = _conditional(lattice, chains, c, first + i, square)
            noise = _noise(variance, chains.small, i, step)
            free = step * variance * force + noise
        if i == 0:
            continue
        place, (old, spread, shake, change) = first + i - WIDE_LANES, waiting
        force = load_wide(weights, row + place) * successors(change, free)
        force += load_wide(weights, row + place - 1) * predecessors(before, change)
        before, change = change, change + odd * (step * spread) * force
        store(chains.x, at + place, old + change)
        if len(averages.sums):
            sums, squares = averages.sums[c], averages.squares[c]
            shift = (old - load_wide(averages.centre[c], place)) + (change - shake) * inverse
            store(sums, place, load_wide(sums, place) + shift)
            store(squares, place, load_wide(squares, place) + (shift * shift + spread))


@helper
def one_pass(
    lattice: Lattice, chains: Chains, c: int, relaxation: float, averages: Averages
) -> None:
    small, weights, step = chains.small, chains.weights[c], float32(1 - relaxation)
    is_simple = len(lattice.near) == 1 and lattice.near[0, 0] == 1 and lattice.segment >= 2 * NEAR
    stretch = NORMALS if is_simple else NORMALS // lattice.segment * lattice.segment
    for begin in range(0, lattice.size, stretch):
        end = min(begin + stretch, lattice.size)
        if step < 2:
            fill_normal(small[_NORMAL], end - begin, chains.states[c])
        done = (end - begin) // NEAR * NEAR if is_simple else 0
        if done:
            _in_registers(lattice, chains, c, begin, done, step, averages)
        for first in range(begin + done, end, lattice.segment):
            count = min(lattice.segment, end - first)
            free_changes(lattice, chains, c, first, count, first - begin, step)
            row = _coloured_changes(lattice, weights, first, count, step, small)
            x, change = chains.x[image_start(lattice, chains.x, c) + first :], small[row, NEAR:]
            if len(averages.sums):
                _average(x, change, count, step, small, averages, c, first)
            for i in range(count):
                x[i] += change[i]


@lean_kernel
def add_pointwise_energy(lattice: Lattice, chains: Chains, energy: np.ndarray) -> None:
    """Of Gaussian data."""
    own, linear = chains.own[lattice.slack :], chains.linear[lattice.slack :]
    for c in range(len(energy)):
        for first in range(0, lattice.size, NORMALS):
            x, total = chains.x[image_start(lattice, chains.x, c) + first :], float32(0)
            precision, target = own[first:], linear[first:]
            for i in range(min(NORMALS, lattice.size - first)):
                force = target[i] - precision[i] * x[i]
                total += force * force / (precision[i] + float32(1e-30))
            energy[c] += 0.5 * chains.gains[c, 0] ** 2 * total


@lean_kernel
def finish_averages(averages: Averages, passes: int) -> None:
    """Turn the sums into a mean and a variance."""
    share = float32(1 / passes)
    for c in range(len(averages.sums)):
        centre, sums, squares = averages.centre[c], averages.sums[c], averages.squares[c]
        for i in range(len(sums)):
            shift = share * sums[i]
            sums[i], squares[i] = centre[i] + shift, share * squares[i] - shift * shift

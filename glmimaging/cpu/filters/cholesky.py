"""The incomplete factorisation L D L^T of a stencil, and solves with it.

A factor holds 1 / D in the diagonal's slot.
"""

import numpy as np
from numba import float32

from glmimaging.cpu.filters.layout import (
    StaggeredRows,
    earlier,
    entry,
    factor_entry,
    factor_reach,
    reach,
)
from glmimaging.cpu.filters.vectors import to_next_lane, to_previous_lane, unrolled
from glmimaging.cpu.jit import helper, inline
from glmimaging.cpu.simd import LANES, load, splat, store, total

# Couplings have both signs, so the dropped fill can make pivots fail. Raising the diagonal by a
# share of itself prevents that, and slows convergence. So it is raised further only around a
# failure, where some rows are done again.
SHIFT = 0.015
SHIFT_GROWTH = 3.0
TROUBLED_ROWS = 12
HOPELESS_SHIFT = 1e3  # the matrix is singular or not finite, which the iterations will report


@helper
def factorise(
    layout: StaggeredRows,
    matrix: np.ndarray,
    diagonal: np.ndarray,
    factor: np.ndarray,
    row: np.ndarray,
) -> None:
    """Of `matrix` plus `diagonal`. `row` is for work."""
    step, shift, trouble_ends = layout.first_step, SHIFT, 0
    while step < layout.end_step and shift < HOPELESS_SHIFT:
        if _factorise_step(layout, matrix, diagonal, step, float32(shift), factor, row):
            step += 1
            if step > trouble_ends:
                shift = SHIFT
        else:
            shift *= SHIFT_GROWTH
            trouble_ends = max(trouble_ends, step + TROUBLED_ROWS * layout.lag)
            step = max(layout.first_step, step - TROUBLED_ROWS * layout.lag)


@inline
def _factorise_step(
    layout: StaggeredRows,
    matrix: np.ndarray,
    diagonal: np.ndarray,
    step: int,
    shift: float,
    factor: np.ndarray,
    row: np.ndarray,
) -> bool:
    """Whether all pivots are sound."""
    up, side = factor_reach(layout)
    _eliminate_each(layout.factor_neighbours, (layout, matrix, factor, row, step))
    eliminated = splat(0)
    for a in range(up, -1, -1):
        from_row = splat(0)
        for b in range(-side, side + 1 if a else 0):
            coupling = load(row, factor_entry(layout, 0, a, b))
            ratio = coupling * load(factor, factor_entry(layout, earlier(layout, step, a, b), 0, 0))
            store(factor, factor_entry(layout, step, a, b), ratio)
            from_row += ratio * coupling
        eliminated = to_next_lane(eliminated) + from_row

    whole = load(matrix, entry(layout, step, 0, 0)) + load(diagonal, LANES * step)
    pivot = whole * (float32(1) + shift) - eliminated
    store(factor, factor_entry(layout, step, 0, 0), 1 / pivot)
    # A complete factorisation would leave every pivot above shift * whole.
    store(row, 0, pivot - shift * whole)
    is_sound = True
    for lane in range(LANES):
        is_sound &= row[lane] > 0
    return is_sound


@inline
def _eliminate(
    slot: int,
    layout: StaggeredRows,
    matrix: np.ndarray,
    factor: np.ndarray,
    row: np.ndarray,
    step: int,
) -> None:
    """Extend `row`, a pixel's part of L D, by its coupling to the neighbour in `slot`.

    That is the matrix's entry, less what eliminating their common neighbours has taken from it.
    """
    up, side = factor_reach(layout)
    a, b = up - slot // (2 * side + 1), slot % (2 * side + 1) - side
    other, taken = earlier(layout, step, a, b), splat(0)
    for above in range(up, a - 1, -1):
        from_row = splat(0)
        for column in range(max(b, 0) - side, min(b, 0) + side + 1 if above > a else b):
            theirs = load(factor, factor_entry(layout, other, above - a, column - b))
            from_row += load(row, factor_entry(layout, 0, above, column)) * theirs
        taken = to_next_lane(taken) + from_row
    coupling = load(matrix, entry(layout, step, a, b)) if abs(b) <= reach(layout)[1] else splat(0)
    store(row, LANES * slot, coupling - taken)


_eliminate_each = unrolled(_eliminate)


@helper
def solve_lower(
    layout: StaggeredRows, factor: np.ndarray, r: np.ndarray, y: np.ndarray, z: np.ndarray
) -> float:
    """y = L^-1 r and z = D^-1 y. Returns their dot product, which is r^T M^-1 r."""
    up, side = factor_reach(layout)
    progress = 0.0
    for first in range(layout.first_step, layout.end_step, layout.lag):
        partial = splat(0)
        for step in range(first, min(first + layout.lag, layout.end_step)):
            from_above = splat(0)
            for a in range(up, 0, -1):
                from_row = splat(0)
                for b in range(-side, side + 1):
                    neighbour = load(y, LANES * earlier(layout, step, a, b))
                    from_row += load(factor, factor_entry(layout, step, a, b)) * neighbour
                from_above = to_next_lane(from_above + from_row)
            value = load(r, LANES * step) - from_above
            for b in range(-side, 0):
                value -= load(factor, factor_entry(layout, step, 0, b)) * load(
                    y, LANES * (step + b)
                )
            scaled = value * load(factor, factor_entry(layout, step, 0, 0))
            store(y, LANES * step, value)
            store(z, LANES * step, scaled)
            partial += value * scaled
        progress += total(partial)
    return progress


@helper
def solve_upper(layout: StaggeredRows, factor: np.ndarray, z: np.ndarray) -> None:
    """z = L^-T z."""
    up, side = factor_reach(layout)
    for step in range(layout.end_step - 1, layout.first_step - 1, -1):
        value = load(z, LANES * step)
        for b in range(-1, -side - 1, -1):
            at = LANES * (step + b)
            store(z, at, load(z, at) - load(factor, factor_entry(layout, step, 0, b)) * value)
        for a in range(1, up + 1):
            value = to_previous_lane(value)
            for b in range(side, -side - 1, -1):
                at = LANES * earlier(layout, step, a, b)
                store(z, at, load(z, at) - load(factor, factor_entry(layout, step, a, b)) * value)

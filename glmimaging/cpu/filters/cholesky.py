"""The incomplete factorisation L D L^T of a stencil, and solves with it.

A factor has a matrix's layout, with 1 / D in the diagonal's slot.
"""

from typing import Any

import numpy as np
from numba import float32

from glmimaging.cpu.filters.layout import Layout, earlier, entry, reach
from glmimaging.cpu.filters.vectors import to_next_lane, to_previous_lane
from glmimaging.cpu.jit import helper, inline
from glmimaging.cpu.simd import LANES, load, splat, store, total

# Couplings have both signs, so a pivot may fail. The diagonal is then raised by the next share.
SHIFTS = (1e-4, 2e-3, 1e-2, 5e-2, 0.25, 1.0, 1e3)


@helper
def factorise(
    layout: Layout, matrix: np.ndarray, diagonal: np.ndarray, factor: np.ndarray, row: np.ndarray
) -> None:
    """Of `matrix` plus `diagonal`. `row` is for work."""
    for shift in SHIFTS:
        if _factorise_shifted(layout, matrix, diagonal, float32(shift), factor, row):
            return


@helper
def _factorise_shifted(
    layout: Layout,
    matrix: np.ndarray,
    diagonal: np.ndarray,
    shift: float,
    factor: np.ndarray,
    row: np.ndarray,
) -> bool:
    up, left, right = reach(layout)
    for step in range(layout.first_step, layout.end_step):
        eliminated = splat(0)
        for a in range(up, -1, -1):
            eliminated = to_next_lane(eliminated)
            for b in range(-left, right + 1 if a else 0):
                other = earlier(layout, step, a, b)
                coupling = load(matrix, entry(layout, step, a, b))
                coupling -= _through_earlier(layout, factor, row, other, a, b)
                store(row, entry(layout, 0, a, b), coupling)
                ratio = coupling * load(factor, entry(layout, other, 0, 0))
                store(factor, entry(layout, step, a, b), ratio)
                eliminated += ratio * coupling

        at = entry(layout, step, 0, 0)
        whole = load(matrix, at) + load(diagonal, LANES * step)
        pivot = whole * (float32(1) + shift) - eliminated
        store(factor, at, 1 / pivot)
        # A complete factorisation would leave every pivot above shift * whole.
        store(row, 0, pivot - float32(0.5) * shift * whole)
        is_sound = True
        for lane in range(LANES):
            is_sound &= row[lane] > 0
        if not is_sound:
            return False
    return True


@inline
def _through_earlier(
    layout: Layout, factor: np.ndarray, row: np.ndarray, other: int, a: int, b: int
) -> Any:
    """What eliminating their common neighbours takes from a pixel's coupling to neighbour (a, b).

    `row` holds the pixel's part of L D so far, and `other` is the neighbour's step.
    """
    up, left, right = reach(layout)
    result = splat(0)
    for above in range(up, a - 1, -1):
        from_row = splat(0)
        for column in range(max(b, 0) - left, min(b, 0) + right + 1 if above > a else b):
            theirs = load(factor, entry(layout, other, above - a, column - b))
            from_row += load(row, entry(layout, 0, above, column)) * theirs
        result = to_next_lane(result) + from_row
    return result


@helper
def solve_lower(
    layout: Layout, factor: np.ndarray, r: np.ndarray, y: np.ndarray, z: np.ndarray
) -> float:
    """y = L^-1 r and z = D^-1 y. Returns their dot product, which is r^T M^-1 r."""
    up, left, right = reach(layout)
    progress = 0.0
    for first in range(layout.first_step, layout.end_step, layout.lag):
        partial = splat(0)
        for step in range(first, min(first + layout.lag, layout.end_step)):
            from_above = splat(0)
            for a in range(up, 0, -1):
                from_row = splat(0)
                for b in range(-left, right + 1):
                    neighbour = load(y, LANES * earlier(layout, step, a, b))
                    from_row += load(factor, entry(layout, step, a, b)) * neighbour
                from_above = to_next_lane(from_above + from_row)
            value = load(r, LANES * step) - from_above
            for b in range(-left, 0):
                value -= load(factor, entry(layout, step, 0, b)) * load(y, LANES * (step + b))
            scaled = value * load(factor, entry(layout, step, 0, 0))
            store(y, LANES * step, value)
            store(z, LANES * step, scaled)
            partial += value * scaled
        progress += total(partial)
    return progress


@helper
def solve_upper(layout: Layout, factor: np.ndarray, z: np.ndarray) -> None:
    """z = L^-T z."""
    up, left, right = reach(layout)
    for step in range(layout.end_step - 1, layout.first_step - 1, -1):
        value = load(z, LANES * step)
        for b in range(-1, -left - 1, -1):
            at = LANES * (step + b)
            store(z, at, load(z, at) - load(factor, entry(layout, step, 0, b)) * value)
        for a in range(1, up + 1):
            value = to_previous_lane(value)
            for b in range(right, -left - 1, -1):
                at = LANES * earlier(layout, step, a, b)
                store(z, at, load(z, at) - load(factor, entry(layout, step, a, b)) * value)

"""The filters' weighted Gram matrix as a stencil: its assembly, and products with it."""

from typing import Any, NamedTuple

import numpy as np

from glmimaging.cpu.filters.layout import StaggeredRows, earlier, entry, reach, slot_of
from glmimaging.cpu.filters.vectors import (
    BLOCK,
    BLOCK_VECTORS,
    combine_blocks,
    to_next_lane,
    to_previous_lane,
)
from glmimaging.cpu.jit import helper, inline
from glmimaging.cpu.simd import LANES, load, splat, store


class TapPairs(NamedTuple):
    """What a window's weights add to the matrix: one entry for each pair of taps."""

    products: np.ndarray  # (pairs, filters)
    places: np.ndarray  # of the entry, from the start of the step of the window's corner
    row_starts: np.ndarray  # pairs are sorted by the row of their earlier tap, which sets the lane
    filter_starts: np.ndarray  # in a block of weights


def tap_pairs(filters: np.ndarray, layout: StaggeredRows) -> TapPairs:
    window = filters.shape[1], filters.shape[2]
    taps = filters.reshape(len(filters), -1)
    first, second = np.triu_indices(taps.shape[1])
    products = taps[:, first] * taps[:, second]
    (first_row, first_column), (row, column) = divmod(first, window[1]), divmod(second, window[1])
    slots = slot_of(window, row - first_row, first_column - column)

    sums = taps.sum(axis=1, keepdims=True)
    if np.any(np.abs(sums) > 1e-12 * np.abs(taps).max(axis=1, keepdims=True)):
        same = first == second
        products = np.hstack([products, taps * sums])
        slots = np.append(slots, np.full(taps.shape[1], slot_of(window, 0, 1)))
        first_row, row, column = (np.append(v, v[same]) for v in (first_row, row, column))

    places = LANES * ((row * layout.lag + column) * slot_of(window, 0, 2) + slots)
    order = np.lexsort((places, first_row))
    return TapPairs(
        np.array(products.T[order], np.float32, order="C"),
        places[order],
        np.searchsorted(first_row[order], np.arange(window[0] + 1)),
        BLOCK * np.arange(len(filters)),
    )


@helper
def assemble(
    layout: StaggeredRows,
    pairs: TapPairs,
    weights: np.ndarray,
    matrix: np.ndarray,
    block: np.ndarray,
) -> None:
    """Fill `matrix` from `weights` of shape (filters, windows). `block` is for work."""
    up, side = reach(layout)
    stride = entry(layout, 1, up, -side)
    cleared = layout.first_step * stride
    for step in range(layout.first_step, layout.end_step, BLOCK_VECTORS):
        # Clearing just ahead of the sums saves a pass over memory.
        needed = (step + BLOCK_VECTORS + layout.first_step) * stride
        for at in range(cleared, needed, LANES):
            store(matrix, at, splat(0))
        cleared = needed

        windows, has_window = layout.windows[LANES * step :], layout.has_window[LANES * step :]
        for index in range(len(weights)):
            source, target = weights[index], block[BLOCK * index :]
            for i in range(BLOCK):
                target[i] = source[windows[i]] * has_window[i]

        for row in range(up + 1):
            for pair in range(pairs.row_starts[row], pairs.row_starts[row + 1]):
                sums = combine_blocks(block, pairs.filter_starts, pairs.products[pair])
                for v in range(BLOCK_VECTORS):
                    at = (step + v) * stride + pairs.places[pair]
                    store(matrix, at, load(matrix, at) + sums[v])
            for at in range(0, BLOCK * len(weights), LANES):
                store(block, at, to_next_lane(load(block, at)))

    moves = layout.mirrored_entries
    for i in range(len(moves)):
        matrix[moves[i, 1]] += matrix[moves[i, 0]]
    for i in range(len(moves)):
        matrix[moves[i, 0]] = 0


@helper
def multiply(
    layout: StaggeredRows,
    matrix: np.ndarray,
    diagonal: np.ndarray,
    x: np.ndarray,
    product: np.ndarray,
) -> None:
    """product = (matrix + diagonal) x.

    Couplings multiply differences, so that rounding stiff ones cannot drown a weak diagonal.
    """
    up, side = reach(layout)
    for step in range(layout.first_step, layout.end_step):
        centre = load(x, LANES * step)
        row_sum = load(matrix, entry(layout, step, 0, 1)) + load(diagonal, LANES * step)
        result = row_sum * centre
        for b in range(-side, 0):
            result += _exchange(layout, matrix, x, product, step, 0, b, centre)
        for a in range(1, up + 1):
            centre, from_row = to_previous_lane(centre), splat(0)
            for b in range(-side, side + 1):
                from_row += _exchange(layout, matrix, x, product, step, a, b, centre)
            result = to_previous_lane(result) + from_row
        for _ in range(up):
            result = to_next_lane(result)
        store(product, LANES * step, result)


@inline
def _exchange(
    layout: StaggeredRows,
    matrix: np.ndarray,
    x: np.ndarray,
    product: np.ndarray,
    step: int,
    a: int,
    b: int,
    centre: Any,
) -> Any:
    """What one coupling adds to this pixel's product. It takes as much from the neighbour's."""
    at = LANES * earlier(layout, step, a, b)
    flow = load(matrix, entry(layout, step, a, b)) * (load(x, at) - centre)
    store(product, at, load(product, at) - flow)
    return flow

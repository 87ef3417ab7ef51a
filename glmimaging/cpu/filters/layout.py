"""Where pixels and matrix entries lie in memory, so that triangular solves vectorise.

A triangular solve visits pixels in reading order, and each needs those just before it. So the
lanes of a vector take consecutive rows, each `lag` columns behind the row above: pixel (i, j) is
the *node* in lane ``i % LANES`` at *step* ``lag * i + j``. With a lag of width / LANES, a lane ends
one row just as its next is due. The neighbour `a` rows up and `b` columns to the right is then
always ``a * lag - b`` steps earlier and `a` lanes back, wrapping round.

Planes are stacked as further rows. Nodes that are no pixel have no couplings and stay zero. Each
plane is padded as its boundary says. A mirrored border's couplings are then moved onto the pixels
that it repeats. A circular one's would reach across the image, so it stays, as copies of them.

A symmetric matrix holds one vector for each step and *slot*. Slots are the neighbours that come
earlier, in reading order, then the diagonal, then the row's sum. An entry lies at the step of its
later pixel, but in the lane of its earlier one, where the values that it multiplies already are.
Its Cholesky factor is laid out alike, with more neighbours and no sum.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from glmimaging.cpu.filters.vectors import BLOCK, BLOCK_VECTORS
from glmimaging.cpu.jit import inline
from glmimaging.cpu.simd import LANES

# A factor has more neighbours to either side than its matrix. With learned 3x3 filters, six
# instead of two cut the iterations to a fifth.
EXTRA_FILL = 2
MIN_FACTOR_REACH = 6


class StaggeredRows(NamedTuple):
    # Only the lengths of these count. They are part of the type, so loops over them unroll.
    window_rows: tuple[int, ...]
    window_columns: tuple[int, ...]
    factor_neighbours: tuple[int, ...]
    lag: int
    first_step: int  # the steps before it and from `end_step` on are padding
    end_step: int
    n_nodes: int
    n_pixels: int
    nodes: np.ndarray  # of each pixel of the image and, if it is circular, of its padding
    pixels: np.ndarray  # and which pixel of the true image it is
    windows: np.ndarray  # for each node, the window whose top left corner it is
    has_window: np.ndarray  # 1 or 0
    mirrored_entries: np.ndarray  # rows of: an entry of the border, and one to add it to


def slot_of(window: tuple[int, int], a: Any, b: Any) -> Any:
    """Of the neighbour `a` rows up and `b` columns to the right. (0, 1) names the row's sum."""
    up, side = window[0] - 1, window[1] - 1
    return (up - a) * (2 * side + 1) + side + b


def factor_window(window: tuple[int, int]) -> tuple[int, int]:
    """The window whose matrix would have the factor's neighbours."""
    return window[0], max(window[1] + EXTRA_FILL, MIN_FACTOR_REACH + 1)


def slot_counts(window: tuple[int, int]) -> tuple[int, int]:
    """Of a matrix and of its factor."""
    return slot_of(window, 0, 2), slot_of(factor_window(window), 0, 1)


_slot_of, _factor_window = inline(slot_of), inline(factor_window)


@inline
def _window(layout: StaggeredRows) -> tuple[int, int]:
    return len(layout.window_rows), len(layout.window_columns)


@inline
def reach(layout: StaggeredRows) -> tuple[int, int]:
    """How far a matrix's neighbours extend up and to either side."""
    height, width = _window(layout)
    return height - 1, width - 1


@inline
def factor_reach(layout: StaggeredRows) -> tuple[int, int]:
    height, width = _factor_window(_window(layout))
    return height - 1, width - 1


@inline
def entry(layout: StaggeredRows, step: int, a: int, b: int) -> int:
    """Where a matrix holds the vector of this step and neighbour."""
    window = _window(layout)
    return LANES * (step * _slot_of(window, 0, 2) + _slot_of(window, a, b))


@inline
def factor_entry(layout: StaggeredRows, step: int, a: int, b: int) -> int:
    window = _factor_window(_window(layout))
    return LANES * (step * _slot_of(window, 0, 1) + _slot_of(window, a, b))


@inline
def earlier(layout: StaggeredRows, step: int, a: int, b: int) -> int:
    """The step of a neighbour."""
    return step - a * layout.lag + b


# Learning builds a solver for every update of the filters, always on the same shape.
@functools.lru_cache(maxsize=1)
def make_layout(
    planes: int, extent: tuple[int, int], window: tuple[int, int], boundary: str
) -> StaggeredRows:
    pixels = np.arange(planes * math.prod(extent), dtype=np.uint32).reshape(planes, *extent)
    top, side = window[0] // 2, window[1] // 2
    if boundary != "valid":
        mode: Any = "wrap" if boundary == "circular" else "symmetric"
        pixels = np.pad(pixels, [(0, 0), *((n // 2, (n - 1) // 2) for n in window)], mode)
    _, height, width = pixels.shape
    up, far = window[0] - 1, factor_window(window)[1] - 1
    lag = max(math.ceil(width / LANES), far + 1)
    margin = BLOCK_VECTORS * math.ceil((up * lag + far + 1) / BLOCK_VECTORS)
    rows = np.arange(planes * height).reshape(planes, height, 1)
    nodes = LANES * (margin + lag * rows + np.arange(width)) + rows % LANES
    end_step = margin + lag * (planes * height - 1) + width
    n_nodes = BLOCK * math.ceil((end_step + margin) / BLOCK_VECTORS + 1)

    corners = nodes[:, : height - up, : width - window[1] + 1].ravel()
    windows, has_window = np.zeros(n_nodes, np.uint32), np.zeros(n_nodes, np.float32)
    windows[corners], has_window[corners] = np.arange(len(corners)), 1
    mirrored_entries = np.empty((0, 2), np.int64)
    if boundary == "reflect":
        inside = np.s_[:, top : top + extent[0], side : side + extent[1]]
        originals = np.arange(nodes.size).reshape(nodes.shape)[inside].ravel()[pixels]
        mirrored_entries = _mirrored_entries(nodes, originals, window)
        nodes, pixels = nodes[inside], pixels[inside]
    return StaggeredRows(
        (0,) * window[0],
        (0,) * window[1],
        (0,) * (slot_counts(window)[1] - 1),
        lag,
        margin,
        end_step,
        n_nodes,
        planes * math.prod(extent),
        nodes.astype(np.uint32).ravel(),
        pixels.ravel(),
        windows,
        has_window,
        mirrored_entries,
    )


def _mirrored_entries(
    nodes: np.ndarray, originals: np.ndarray, window: tuple[int, int]
) -> np.ndarray:
    """`originals` holds, for each place in the padded image, the flat place that it repeats."""
    _, height, width = nodes.shape

    def entries(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        later, first = np.maximum(one, other), np.minimum(one, other)
        slots = slot_of(window, later // width - first // width, first % width - later % width)
        steps, lanes = nodes.flat[later] // LANES, nodes.flat[first] % LANES
        return LANES * (steps * slot_of(window, 0, 2) + slots) + lanes

    places = np.arange(nodes.size).reshape(nodes.shape)
    is_copy = places != originals
    diagonals = np.stack([entries(n[is_copy], n[is_copy]) for n in (places, originals)], axis=1)
    moves = [diagonals, diagonals + LANES]  # a row's sum follows its diagonal
    for a, b in itertools.product(range(window[0]), range(1 - window[1], window[1])):
        if a > 0 or b < 0:
            here = np.s_[:, a:, max(0, -b) : width - max(0, b)]
            there = np.s_[:, : height - a, max(0, b) : width - max(0, -b)]
            moved = is_copy[here] | is_copy[there]
            ends = [(n[here][moved], n[there][moved]) for n in (places, originals)]
            pairs = np.stack([entries(*pair) for pair in ends], axis=1)
            # Where both ends are one pixel, the entry and its transpose both go to the diagonal.
            moves += [pairs, pairs[np.equal(*ends[1])]]
    return np.concatenate(moves)


@inline
def copy_to_nodes(layout: StaggeredRows, image: np.ndarray, vector: np.ndarray) -> None:
    for i in range(len(layout.nodes)):
        vector[layout.nodes[i]] = image[layout.pixels[i]]


@inline
def sum_at_pixels(layout: StaggeredRows, vector: np.ndarray, image: np.ndarray) -> None:
    """The adjoint of `copy_to_nodes`."""
    for i in range(len(image)):
        image[i] = 0
    for i in range(len(layout.nodes)):
        image[layout.pixels[i]] += vector[layout.nodes[i]]

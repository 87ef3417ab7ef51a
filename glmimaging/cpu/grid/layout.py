"""The order in which the solver stores a grid, chosen so that its triangular solves vectorise.

Pixel (i, j) of a plane goes to place i of layer ``(i + j) % width``: the layers are anti-diagonals
that wrap around. No two pixels of a layer are neighbours. A pixel's right neighbour is at the same
place of the next layer, and the one below is one place further. So a whole layer can be eliminated
at once, and nearly all edges lie in two bands. The others (where a diagonal or the image wraps,
and between planes) are listed one by one as extra edges.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging.cpu.grid.skew import Skew, plan_skew
from glmimaging.cpu.simd import LANES

MAX_CACHED_SIZE = 2**20


class SkewedGrid(NamedTuple):
    """Index arrays. All levels of the multigrid share one numbering of nodes, finest first.

    Weights are held in one array of slots: the right band, the down band, the extra edges, and a
    last slot that takes edges which do not exist.
    """

    n_nodes: int
    levels: np.ndarray  # rows of (first node, nodes in a layer, first layer, number of layers)
    pixels: Skew  # to their nodes
    edges: Skew  # the outputs of Differences, to their slots
    extra_ends: np.ndarray  # rows of (earlier node, later node), sorted by the later
    first_extra: np.ndarray  # for each layer, the first extra edge that ends in it
    parent: np.ndarray  # of each node on the next level; the unused node 0 for padding
    # A column for each edge that links two parents: its slot, and the slot of the parents' edge.
    # Finer levels come first.
    coarsening: np.ndarray

    @property
    def n_slots(self) -> int:
        return 2 * self.n_nodes + len(self.extra_ends) + 1


def grid_layout(shape: Shape, axes: tuple[int, ...], circular: bool, multigrid: bool) -> SkewedGrid:
    build = _build_cached if math.prod(shape) <= MAX_CACHED_SIZE else _build
    return build(shape, axes, circular, multigrid)


def _build(shape: Shape, axes: tuple[int, ...], circular: bool, multigrid: bool) -> SkewedGrid:
    if len(axes) == 1 and axes[0] == len(shape) - 1:
        shape = (*shape, 1)  # a signal as one column: a single layer, with no padding to speak of
    shapes = [shape]
    while multigrid and any(shapes[-1][axis] > 1 for axis in axes):
        shapes.append(tuple((n + 1) // 2 if a in axes else n for a, n in enumerate(shapes[-1])))

    levels, nodes, n_nodes, n_layers = [], [], 0, 0
    for level_shape in shapes:
        stride, layers = _layer_stride(level_shape[-2]), math.prod(level_shape) // level_shape[-2]
        first = n_nodes + stride + LANES  # kernels read up to a layer and a node past either end
        levels.append((first, stride, n_layers, layers))
        nodes.append(_number_nodes(level_shape, first, stride))
        n_nodes, n_layers = first + (layers + 1) * stride + LANES, n_layers + layers

    slots, extra_ends = _assign_slots(nodes, [row[1] for row in levels], axes, circular, n_nodes)
    layer_starts = [first + stride * np.arange(count) for first, stride, _, count in levels]
    first_extra = np.searchsorted(extra_ends[:, 1], np.concatenate([*layer_starts, [n_nodes]]))

    parent = np.zeros(n_nodes if multigrid else 0, np.uint32)
    coarsening = [np.empty((2, 0), np.uint32)]
    no_edge = 2 * n_nodes + len(extra_ends)
    for fine in range(len(shapes) - 1):
        halved = [np.arange(n) // (2 if a in axes else 1) for a, n in enumerate(shapes[fine])]
        to_parent = np.ix_(*halved)
        parent[nodes[fine]] = nodes[fine + 1][to_parent]
        for own, parents, axis in zip(slots[fine], slots[fine + 1], axes, strict=True):
            coarsening.append(_crossing_edges(own, parents[to_parent], axis, no_edge))
    return SkewedGrid(
        n_nodes,
        np.array(levels),
        plan_skew(nodes[0], layer_stride=levels[0][1]),
        plan_skew(slots[0], layer_stride=levels[0][1]),
        extra_ends,
        first_extra,
        parent,
        np.ascontiguousarray(np.concatenate(coarsening, axis=1)),
    )


_build_cached = functools.lru_cache(maxsize=4)(_build)


def _layer_stride(height: int) -> int:
    stride = -(-height // LANES) * LANES
    # With a large power of two, a row of the image would land in a single set of the cache.
    return stride + 2 * LANES if stride % 128 == 0 else stride


def _number_nodes(shape: Shape, first: int, stride: int) -> np.ndarray:
    *planes, height, width = shape
    i, j = np.arange(height, dtype=np.uint32)[:, None], np.arange(width, dtype=np.uint32)
    plane = np.arange(math.prod(planes), dtype=np.uint32).reshape(*planes, 1, 1)
    return first + (plane * width + (i + j) % width) * stride + i


def _assign_slots(
    nodes: list[np.ndarray], strides: list[int], axes: tuple[int, ...], circular: bool, n_nodes: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each level's slots, of shape (axes, *shape), and the ends of the extra edges."""
    slots, extras, ends = [], [], []
    for node, stride in zip(nodes, strides, strict=True):
        slots.append(np.full((len(axes), *node.shape), np.iinfo(np.uint32).max, np.uint32))
        for slot, axis in zip(slots[-1], axes, strict=True):
            neighbour = np.roll(node, -1, axis)
            remaining = neighbour != node
            if not circular:
                remaining[(slice(None),) * axis + (-1,)] = False
            band = node.ndim - 1 - axis  # 0 for right, 1 for down
            if band < 2:
                in_band = remaining & (neighbour == node + (stride + band))
                if band == 1:  # an edge that wraps can have this offset too, but two layers on
                    in_band[..., -1, :] = False
                np.copyto(slot, node + band * n_nodes, where=in_band)
                remaining &= ~in_band
            extras.append((slot, remaining))
            ends.append(np.sort(np.stack([node[remaining], neighbour[remaining]], axis=1)))

    all_ends = np.concatenate(ends)
    order = np.argsort(all_ends[:, 1], kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    ranks = np.split(rank, np.cumsum([len(part) for part in ends])[:-1])
    for (slot, is_extra), part in zip(extras, ranks, strict=True):
        slot[is_extra] = 2 * n_nodes + part
        np.minimum(slot, 2 * n_nodes + len(order), out=slot)
    return slots, all_ends[order]


def _crossing_edges(own: np.ndarray, parents: np.ndarray, axis: int, no_edge: int) -> np.ndarray:
    index = np.arange(own.shape[axis])
    crossing = index[(index % 2 == 1) | (index == index[-1])]
    pairs = np.stack([own.take(crossing, axis).ravel(), parents.take(crossing, axis).ravel()])
    return pairs[:, (pairs != no_edge).all(axis=0)]

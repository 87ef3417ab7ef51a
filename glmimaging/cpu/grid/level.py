"""One level's matrix in the solver's layout: its product and its incomplete Cholesky factor.

The matrix is A = diagonal + the graph Laplacian of the edge weights. With L the weights below the
diagonal and P the pivots, the preconditioner is M = (P - L) P^-1 (P - L^T).
"""

from typing import NamedTuple

import numpy as np
from numba import float32

from glmimaging.cpu.grid.layout import SkewedGrid
from glmimaging.cpu.grid.skew import scatter
from glmimaging.cpu.jit import helper, inline
from glmimaging.cpu.simd import LANES, load, splat, store, total


class Level(NamedTuple):
    start: int
    stop: int
    stride: int
    first_extra: np.ndarray  # of each of this level's layers, and one past the last
    extra_ends: np.ndarray
    right: np.ndarray
    down: np.ndarray
    extra: np.ndarray
    diagonal: np.ndarray
    inverse_pivot: np.ndarray


@inline
def level_of(layout: SkewedGrid, matrix: np.ndarray, index: int) -> Level:
    """`matrix` holds the diagonal, the inverse pivots and the slots, one after another."""
    n, row = layout.n_nodes, layout.levels[index]
    start, stride, first_layer, layers = row[0], row[1], row[2], row[3]
    first_extra = layout.first_extra[first_layer : first_layer + layers + 1]
    right, down, extra = matrix[2 * n :], matrix[3 * n :], matrix[4 * n :]
    stop = start + layers * stride
    return Level(
        start, stop, stride, first_extra, layout.extra_ends, right, down, extra, matrix, matrix[n:]
    )


@inline
def fill(layout: SkewedGrid, weights: np.ndarray, diagonal: np.ndarray, matrix: np.ndarray) -> None:
    """Put one chain's edge weights and diagonal on the finest level."""
    scatter(layout.pixels, diagonal, matrix)
    scatter(layout.edges, weights, matrix[2 * layout.n_nodes :])


@helper
def factorise(level: Level, rest: np.ndarray) -> None:
    """Compute the inverse pivots. `rest` is work space: a pivot less its two band edges.

    The usual formula subtracts w**2 / pivot from a sum that holds w, which cancels for a strong
    edge. Here each earlier edge adds what is left of it, so all terms are positive.
    """
    start, stop, s, first_extra, ends, right, down, extra, diagonal, inverse = level
    tiny = float32(1e-30)  # makes padding's pivots finite
    for q in range(start, stop, LANES):
        store(rest, q, load(diagonal, q) + tiny)
    for e in range(first_extra[0], first_extra[-1]):
        rest[ends[e, 0]] += extra[e]
    for number in range(len(first_extra) - 1):
        layer = start + number * s
        for q in range(layer, layer + s, LANES):
            a, b = q - s, q - s - 1
            from_left = (load(rest, a) + load(down, a)) * load(inverse, a)
            from_above = (load(rest, b) + load(right, b)) * load(inverse, b)
            value = load(rest, q) + load(right, a) * from_left + load(down, b) * from_above
            store(rest, q, value)
            store(inverse, q, 1 / (value + load(right, q) + load(down, q)))
        for e in range(first_extra[number], first_extra[number + 1]):
            a, b = ends[e, 0], ends[e, 1]
            rest[b] += extra[e] * max(float32(1) - extra[e] * inverse[a], float32(1e-7))
            inverse[b] = float32(1) / (rest[b] + right[b] + down[b])


@inline
def multiply_layer(level: Level, number: int, x: np.ndarray, out: np.ndarray) -> float:
    """One layer of out = A x without the extra edges. Returns its share of x . A x."""
    s, right, down = level.stride, level.right, level.down
    first, curvature = level.start + number * s, splat(0)
    for q in range(first, first + s, LANES):
        # Differences first: weights span many decades, and strong ones tie equal values.
        here = load(x, q)
        later = load(right, q) * (here - load(x, q + s))
        later += load(down, q) * (here - load(x, q + s + 1))
        product = load(level.diagonal, q) * here + later
        product += load(right, q - s) * (here - load(x, q - s))
        product += load(down, q - s - 1) * (here - load(x, q - s - 1))
        store(out, q, product)
        curvature += here * product
    return total(curvature)


@inline
def multiply_extra_edges(level: Level, x: np.ndarray, out: np.ndarray) -> float:
    curvature = 0.0
    for e in range(level.first_extra[0], level.first_extra[-1]):
        a, b = level.extra_ends[e, 0], level.extra_ends[e, 1]
        difference = x[a] - x[b]
        flow = level.extra[e] * difference
        out[a] += flow
        out[b] -= flow
        curvature += flow * difference
    return curvature


@inline
def forward_layer(level: Level, number: int, r: np.ndarray, z: np.ndarray) -> float:
    """One layer of z = (P - L)^-1 r. Returns its share of z . P z, which is r . M^-1 r."""
    s, inverse = level.stride, level.inverse_pivot
    first, squares = level.start + number * s, splat(0)
    for q in range(first, first + s, LANES):
        value = load(r, q) + load(level.right, q - s) * load(z, q - s)
        value += load(level.down, q - s - 1) * load(z, q - s - 1)
        scaled = value * load(inverse, q)
        store(z, q, scaled)
        squares += scaled * value
    result = total(squares)
    for e in range(level.first_extra[number], level.first_extra[number + 1]):
        a, b = level.extra_ends[e, 0], level.extra_ends[e, 1]
        inflow, before = level.extra[e] * z[a], z[b]
        z[b] = before + inverse[b] * inflow
        result += inflow * (before + z[b])
    return result


@inline
def backward_layer(level: Level, number: int, z: np.ndarray) -> None:
    """One layer of z = (P - L^T)^-1 P z."""
    s, inverse = level.stride, level.inverse_pivot
    first = level.start + number * s
    for q in range(first, first + s, LANES):
        later = load(level.right, q) * load(z, q + s) + load(level.down, q) * load(z, q + s + 1)
        store(z, q, load(z, q) + later * load(inverse, q))
    for e in range(level.first_extra[number + 1] - 1, level.first_extra[number] - 1, -1):
        a, b = level.extra_ends[e, 0], level.extra_ends[e, 1]
        z[a] += inverse[a] * level.extra[e] * z[b]

"""One level's matrix in the solver's layout: its product and its incomplete Cholesky factor.

The matrix is A = diagonal + the graph Laplacian of the edge weights. With L the weights below the
diagonal and P the pivots, the preconditioner is M = (P - L) P^-1 (P - L^T).
"""

from typing import NamedTuple

import numpy as np
from numba import float32

from glmimaging.cpu.grid.layout import Layout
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
def level_of(layout: Layout, matrix: np.ndarray, index: int) -> Level:
    """`matrix` holds the diagonal, the inverse pivots and the slots, one after another."""
    n, row = layout.n_nodes, layout.levels[index]
    start, stride, first_layer, layers = row[0], row[1], row[2], row[3]
    first_extra = layout.first_extra[first_layer : first_layer + layers + 1]
    right, down, extra = matrix[2 * n :], matrix[3 * n :], matrix[4 * n :]
    stop = start + layers * stride
    return Level(
        start, stop, stride, first_extra, layout.extra_ends, right, down, extra, matrix, matrix[n:]
    )


@helper
def multiply(level: Level, x: np.ndarray, out: np.ndarray) -> float:
    """out = A x. Returns x . A x."""
    start, stop, s, first_extra, ends, right, down, extra, diagonal, _ = level
    curvature = 0.0
    for layer in range(start, stop, s):
        partial = splat(0)
        for q in range(layer, layer + s, LANES):
            # Differences first: weights span many decades, and strong ones tie equal values.
            here = load(x, q)
            later = load(right, q) * (here - load(x, q + s))
            later += load(down, q) * (here - load(x, q + s + 1))
            product = load(diagonal, q) * here + later
            product += load(right, q - s) * (here - load(x, q - s))
            product += load(down, q - s - 1) * (here - load(x, q - s - 1))
            store(out, q, product)
            partial += here * product
        curvature += total(partial)
    for e in range(first_extra[0], first_extra[-1]):
        a, b = ends[e, 0], ends[e, 1]
        difference = x[a] - x[b]
        out[a] += extra[e] * difference
        out[b] -= extra[e] * difference
        curvature += extra[e] * difference * difference
    return curvature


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


@helper
def smooth(level: Level, r: np.ndarray, z: np.ndarray) -> None:
    """z = M^-1 r."""
    start, _, s, first_extra, ends, right, down, extra, _, inverse = level
    layers = len(first_extra) - 1
    for number in range(layers):
        layer = start + number * s
        for q in range(layer, layer + s, LANES):
            value = load(r, q) + load(right, q - s) * load(z, q - s)
            value += load(down, q - s - 1) * load(z, q - s - 1)
            store(z, q, value * load(inverse, q))
        for e in range(first_extra[number], first_extra[number + 1]):
            a, b = ends[e, 0], ends[e, 1]
            z[b] += inverse[b] * extra[e] * z[a]
    for number in range(layers - 1, -1, -1):
        layer = start + number * s
        for q in range(layer, layer + s, LANES):
            later = load(right, q) * load(z, q + s) + load(down, q) * load(z, q + s + 1)
            store(z, q, load(z, q) + later * load(inverse, q))
        for e in range(first_extra[number + 1] - 1, first_extra[number] - 1, -1):
            a, b = ends[e, 0], ends[e, 1]
            z[a] += inverse[a] * extra[e] * z[b]

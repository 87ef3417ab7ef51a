"""Conjugate gradients with incomplete Cholesky, in two passes over memory for each iteration."""

import numpy as np
from numba import float32

from glmimaging.cpu.grid.layout import SkewedGrid
from glmimaging.cpu.grid.level import (
    Level,
    backward_layer,
    factorise,
    fill,
    forward_layer,
    level_of,
    multiply_extra_edges,
    multiply_layer,
)
from glmimaging.cpu.grid.skew import gather, scatter
from glmimaging.cpu.jit import helper, inline, lean_kernel
from glmimaging.cpu.simd import LANES, load, splat, store
from glmimaging.system.stopping import MAX_ITERATIONS, is_solved, threshold

_threshold, _is_solved = inline(threshold), inline(is_solved)


@helper
def _forward_pass(level: Level, step: float, r: np.ndarray, z: np.ndarray) -> float:
    """With A p in z: r -= step A p, then the forward solve into z. Returns r . M^-1 r."""
    progress = 0.0
    for number in range(len(level.first_extra) - 1):
        first = level.start + number * level.stride
        for q in range(first, first + level.stride, LANES):
            store(r, q, load(r, q) - step * load(z, q))
        progress += forward_layer(level, number, r, z)
    return progress


@helper
def _backward_pass(
    level: Level, step: float, turn: float, x: np.ndarray, p: np.ndarray, z: np.ndarray
) -> float:
    """The backward solve, x += step p, p = z + turn p, and A p into z. Returns p . A p."""
    layers, curvature = len(level.first_extra) - 1, 0.0
    for number in range(layers - 1, -1, -1):
        backward_layer(level, number, z)
        first = level.start + number * level.stride
        for q in range(first, first + level.stride, LANES):
            old = load(p, q)
            store(x, q, load(x, q) + step * old)
            store(p, q, load(z, q) + turn * old)
        if number + 1 < layers:  # that layer's z has had its last use, and its neighbours are ready
            curvature += multiply_layer(level, number + 1, p, z)
    return curvature + multiply_layer(level, 0, p, z) + multiply_extra_edges(level, p, z)


@helper
def _solve_one(
    layout: SkewedGrid,
    matrix: np.ndarray,
    vectors: np.ndarray,
    size: int,
    tolerance: float,
    tightening: float,
) -> tuple[int, bool]:
    """Solve for vectors[0] with the right side in vectors[1]."""
    level = level_of(layout, matrix, 0)
    x, r, p, z = vectors[0], vectors[1], vectors[2], vectors[3]
    factorise(level, z)
    for q in range(level.start, level.stop, LANES):
        store(x, q, splat(0))
        store(p, q, splat(0))
    previous, step, iteration = 1.0, float32(0), 0
    while True:
        progress = _forward_pass(level, step, r, z)
        bound = _threshold(tolerance, size, iteration, tightening)
        if not progress > bound or iteration == MAX_ITERATIONS:
            break
        curvature = _backward_pass(level, step, float32(progress / previous), x, p, z)
        previous, step, iteration = progress, float32(progress / curvature), iteration + 1
    for q in range(level.start, level.stop, LANES):
        store(x, q, load(x, q) + step * load(p, q))
    return iteration, _is_solved(progress, bound)


@lean_kernel
def solve(
    layout: SkewedGrid,
    weights: np.ndarray,
    diagonal: np.ndarray,
    right_side: np.ndarray,
    tolerance: float,
    tightening: float,
    matrix: np.ndarray,
    vectors: np.ndarray,
    x: np.ndarray,
    iterations: np.ndarray,
    converged: np.ndarray,
) -> None:
    for c in range(len(x)):
        fill(layout, weights[c], diagonal[c], matrix)
        scatter(layout.pixels, right_side[c], vectors[1])
        iterations[c], converged[c] = _solve_one(
            layout, matrix, vectors, len(x[c]), tolerance, tightening
        )
        gather(layout.pixels, vectors[0], x[c])

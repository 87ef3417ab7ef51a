"""The preconditioner: incomplete Cholesky on each level, where a node merges 2 x 2 finer ones."""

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
from glmimaging.cpu.jit import helper
from glmimaging.cpu.simd import LANES, load, splat, store


@helper
def assemble(
    layout: SkewedGrid,
    weights: np.ndarray,
    diagonal: np.ndarray,
    matrix: np.ndarray,
    work: np.ndarray,
) -> None:
    """Fill `matrix` for all levels from one chain's edge weights and diagonal."""
    fill(layout, weights, diagonal, matrix)
    slots = matrix[2 * layout.n_nodes :]

    # The Galerkin product sums the edges between two parents. That treats a smooth slope as a
    # staircase, which has twice the energy, so halve it.
    fine, coarse = layout.coarsening[0], layout.coarsening[1]
    for k in range(len(fine)):
        slots[coarse[k]] = 0
    for k in range(len(fine)):
        slots[coarse[k]] += float32(0.5) * slots[fine[k]]

    for index in range(len(layout.levels)):
        level = level_of(layout, matrix, index)
        factorise(level, work)
        if index + 1 < len(layout.levels):
            _restrict(layout, level, level_of(layout, matrix, index + 1), matrix, matrix)


@helper
def _restrict(
    layout: SkewedGrid, fine: Level, coarse: Level, values: np.ndarray, out: np.ndarray
) -> None:
    for q in range(coarse.start, coarse.stop, LANES):
        store(out, q, splat(0))
    parent, children = layout.parent[fine.start : fine.stop], values[fine.start :]
    for i in range(len(parent)):
        out[parent[i]] += children[i]
    out[0] = 0


@helper
def _prolong(layout: SkewedGrid, fine: Level, values: np.ndarray) -> None:
    parent, children = layout.parent[fine.start : fine.stop], values[fine.start :]
    for i in range(len(parent)):
        children[i] = values[parent[i]]


@helper
def _smooth(level: Level, r: np.ndarray, z: np.ndarray) -> None:
    layers = len(level.first_extra) - 1
    for number in range(layers):
        forward_layer(level, number, r, z)
    for number in range(layers - 1, -1, -1):
        backward_layer(level, number, z)


@helper
def _residual(level: Level, r: np.ndarray, z: np.ndarray, out: np.ndarray) -> None:
    for number in range(len(level.first_extra) - 1):
        multiply_layer(level, number, z, out)
    multiply_extra_edges(level, z, out)
    for q in range(level.start, level.stop, LANES):
        store(out, q, load(r, q) - load(out, q))


@helper
def precondition(
    layout: SkewedGrid, matrix: np.ndarray, r: np.ndarray, z: np.ndarray, work: np.ndarray
) -> None:
    """z = B r, with B = S + (1 - S A) C (1 - A S) for the smoother S and the coarser levels C.

    That is positive definite however well or badly S and C fit A. `r` is overwritten on the
    coarser levels only.
    """
    last = len(layout.levels) - 1
    for index in range(last + 1):
        level = level_of(layout, matrix, index)
        _smooth(level, r, z)
        if index < last:
            _residual(level, r, z, work)
            _restrict(layout, level, level_of(layout, matrix, index + 1), work, r)
    for index in range(last - 1, -1, -1):
        level = level_of(layout, matrix, index)
        _prolong(layout, level, z)
        _residual(level, r, z, work)
        _smooth(level, work, work)
        for q in range(level.start, level.stop, LANES):
            store(z, q, load(z, q) + load(work, q))

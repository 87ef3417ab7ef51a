"""The solver's entry points, and its fused conjugate-gradient loop."""

import numpy as np
from numba import float32

from glmimaging.conjugate_gradient import MAX_ITERATIONS, Solution, threshold
from glmimaging.cpu.differences import DifferencesKernels
from glmimaging.cpu.grid.layout import Layout, grid_layout
from glmimaging.cpu.grid.level import Level, level_of, multiply
from glmimaging.cpu.grid.multigrid import assemble, precondition
from glmimaging.cpu.jit import helper, inline, kernel
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import LANES, load, splat, store, total
from glmimaging.cpu.solver import LocalSolver, LocalSystem
from glmimaging.operators import Differences

_threshold = inline(threshold)


class GridSolver(LocalSolver):
    def __init__(self, operator: Differences, multigrid: bool) -> None:
        circular = operator.boundary == "circular"
        self._layout = grid_layout(operator.in_shape, operator.axes, circular, multigrid)
        self._differences = DifferencesKernels(operator)
        self._scratch = Scratch()

    def solve(
        self,
        precisions: list[np.ndarray],
        diagonal: np.ndarray,
        right_side: np.ndarray,
        tolerance: float,
    ) -> Solution:
        chains = len(right_side)
        x = self._scratch("x", right_side.shape)
        iterations, converged = np.empty(chains, np.int64), np.empty(chains, bool)
        _solve(
            self._layout,
            precisions[0].reshape(chains, -1),
            diagonal.reshape(chains, -1),
            right_side.reshape(chains, -1),
            tolerance,
            self._matrices(1)[0],
            self._vectors(),
            x.reshape(chains, -1),
            iterations,
            converged,
        )
        return Solution(x, iterations, converged)

    def prepare(self, precisions: list[np.ndarray], diagonal: np.ndarray) -> LocalSystem:
        chains, layout = len(diagonal), self._layout
        weights, matrices = precisions[0].reshape(chains, -1), self._matrices(chains)
        vectors, edges = self._vectors(), self._scratch("edges", weights.shape)
        _assemble_all(layout, weights, diagonal.reshape(chains, -1), matrices, vectors)

        def multiply_edges(x: np.ndarray) -> np.ndarray:
            product = np.zeros(x.shape, np.float32)
            np.multiply(self._differences.apply(x, edges), weights, out=edges)
            self._differences.add_adjoint(edges, product.reshape(chains, -1))
            return product

        def precondition_all(r: np.ndarray) -> np.ndarray:
            z = self._scratch("x", r.shape)
            _precondition_all(
                layout, matrices, r.reshape(chains, -1), vectors, z.reshape(chains, -1)
            )
            return z

        return LocalSystem(multiply_edges, precondition_all)

    def _matrices(self, count: int) -> np.ndarray:
        length = 2 * self._layout.n_nodes + self._layout.n_slots
        return self._scratch("matrices", (count, -(-length // LANES) * LANES))

    def _vectors(self) -> np.ndarray:
        return self._scratch("vectors", (5, self._layout.n_nodes))


@helper
def _to_nodes(layout: Layout, pixels: np.ndarray, nodes: np.ndarray) -> None:
    for pixel in range(len(pixels)):
        nodes[layout.node[pixel]] = pixels[pixel]


@helper
def _to_pixels(layout: Layout, nodes: np.ndarray, pixels: np.ndarray) -> None:
    for pixel in range(len(pixels)):
        pixels[pixel] = nodes[layout.node[pixel]]


@helper
def _dot(level: Level, a: np.ndarray, b: np.ndarray) -> float:
    result = 0.0
    for layer in range(level.start, level.stop, level.stride):
        partial = splat(0)
        for q in range(layer, layer + level.stride, LANES):
            partial += load(a, q) * load(b, q)
        result += total(partial)
    return result


@helper
def _conjugate_gradient(
    layout: Layout, matrix: np.ndarray, vectors: np.ndarray, work: np.ndarray, tolerance: float
) -> tuple[int, bool]:
    """Solve for vectors[0] with the right side in vectors[1]."""
    level = level_of(layout, matrix, 0)
    x, r, direction, z = vectors[0], vectors[1], vectors[2], vectors[3]
    for q in range(level.start, level.stop, LANES):
        store(x, q, splat(0))
        store(direction, q, splat(0))
    previous, step = 1.0, float32(0)
    for iteration in range(MAX_ITERATIONS + 1):
        precondition(layout, matrix, r, z, work)
        progress = _dot(level, r, z)
        bound = _threshold(tolerance, len(layout.node), iteration) if iteration else 0.0
        turn = float32(progress / previous)
        for q in range(level.start, level.stop, LANES):
            # The last iteration's step is taken here, where `direction` is read anyway.
            old = load(direction, q)
            store(x, q, load(x, q) + step * old)
            store(direction, q, load(z, q) + turn * old)
        if not progress > bound:
            return iteration, progress <= bound
        step, previous = float32(progress / multiply(level, direction, z)), progress
        for q in range(level.start, level.stop, LANES):
            store(r, q, load(r, q) - step * load(z, q))
    return MAX_ITERATIONS, False


@kernel
def _solve(
    layout: Layout,
    weights: np.ndarray,
    diagonal: np.ndarray,
    right_side: np.ndarray,
    tolerance: float,
    matrix: np.ndarray,
    vectors: np.ndarray,
    x: np.ndarray,
    iterations: np.ndarray,
    converged: np.ndarray,
) -> None:
    for c in range(len(x)):
        assemble(layout, weights[c], diagonal[c], matrix, vectors[4])
        _to_nodes(layout, right_side[c], vectors[1])
        iterations[c], converged[c] = _conjugate_gradient(
            layout, matrix, vectors, vectors[4], tolerance
        )
        _to_pixels(layout, vectors[0], x[c])


@kernel
def _assemble_all(
    layout: Layout,
    weights: np.ndarray,
    diagonal: np.ndarray,
    matrices: np.ndarray,
    vectors: np.ndarray,
) -> None:
    for c in range(len(matrices)):
        assemble(layout, weights[c], diagonal[c], matrices[c], vectors[4])


@kernel
def _precondition_all(
    layout: Layout, matrices: np.ndarray, r: np.ndarray, vectors: np.ndarray, z: np.ndarray
) -> None:
    for c in range(len(matrices)):
        _to_nodes(layout, r[c], vectors[1])
        precondition(layout, matrices[c], vectors[1], vectors[3], vectors[4])
        _to_pixels(layout, vectors[3], z[c])

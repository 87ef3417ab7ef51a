"""The grid solver as Python sees it."""

from functools import cached_property

import numpy as np

from glmimaging.cpu.differences import DifferencesKernels, multiply_laplacian
from glmimaging.cpu.grid import fused
from glmimaging.cpu.grid.layout import SkewedGrid, grid_layout
from glmimaging.cpu.grid.multigrid import assemble, precondition
from glmimaging.cpu.grid.skew import gather, scatter
from glmimaging.cpu.jit import lean_kernel
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import LANES
from glmimaging.cpu.solver import LocalSolver, LocalSystem
from glmimaging.operators import Differences
from glmimaging.system.conjugate_gradient import Solution
from glmimaging.system.stopping import Stopping


class GridSolver(LocalSolver):
    """`prepare` gives the multigrid cycle if there is one. `solve` uses the finest level alone."""

    def __init__(self, operator: Differences, multigrid: bool) -> None:
        self.has_multigrid = multigrid
        self.name = "multigrid" if multigrid else "incomplete Cholesky"
        self.values_per_pixel = 30 if multigrid else 16
        self._operator = operator
        self._axes = DifferencesKernels(operator).axes
        self._scratch = Scratch()

    @cached_property
    def _layout(self) -> SkewedGrid:
        operator = self._operator
        circular = operator.boundary == "circular"
        return grid_layout(operator.in_shape, operator.axes, circular, self.has_multigrid)

    def solve(
        self,
        precisions: list[np.ndarray],
        diagonal: np.ndarray,
        right_side: np.ndarray,
        stopping: Stopping,
    ) -> Solution:
        chains, spaces = len(right_side), self._scratch.objects
        if chains not in spaces:
            x = self._scratch("x", right_side.shape)
            spaces[chains] = x, (self._matrices(1)[0], self._vectors(), x.reshape(chains, -1))
        x, work = spaces[chains]
        iterations, converged = np.empty(chains, np.int64), np.empty(chains, bool)
        fused.solve(
            self._layout,
            precisions[0].reshape(chains, -1),
            diagonal.reshape(chains, -1),
            right_side.reshape(chains, -1),
            *stopping,
            *work,
            iterations,
            converged,
        )
        return Solution(x, iterations, converged)

    def prepare(self, precisions: list[np.ndarray], diagonal: np.ndarray) -> LocalSystem:
        chains, layout = len(diagonal), self._layout
        weights, matrices = precisions[0].reshape(chains, -1), self._matrices(chains)
        vectors, product = self._vectors(), self._scratch("product", diagonal.shape)
        flat_product = product.reshape(chains, -1)
        _assemble_all(layout, weights, diagonal.reshape(chains, -1), matrices, vectors)

        def multiply_edges(x: np.ndarray) -> np.ndarray:
            multiply_laplacian(self._axes, weights, x.reshape(chains, -1), flat_product)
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
        return self._scratch("vectors", (4, self._layout.n_nodes))


@lean_kernel
def _assemble_all(
    layout: SkewedGrid,
    weights: np.ndarray,
    diagonal: np.ndarray,
    matrices: np.ndarray,
    vectors: np.ndarray,
) -> None:
    for c in range(len(matrices)):
        assemble(layout, weights[c], diagonal[c], matrices[c], vectors[2])


@lean_kernel
def _precondition_all(
    layout: SkewedGrid, matrices: np.ndarray, r: np.ndarray, vectors: np.ndarray, z: np.ndarray
) -> None:
    for c in range(len(matrices)):
        scatter(layout.pixels, r[c], vectors[1])
        precondition(layout, matrices[c], vectors[1], vectors[3], vectors[2])
        gather(layout.pixels, vectors[3], z[c])

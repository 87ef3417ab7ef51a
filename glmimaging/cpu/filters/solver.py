"""The solver's entry points, and its fused conjugate-gradient loop."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba import float32

from glmimaging.cpu.filters.cholesky import factorise, solve_lower, solve_upper
from glmimaging.cpu.filters.correlation import as_image
from glmimaging.cpu.filters.layout import (
    StaggeredRows,
    copy_to_nodes,
    entry,
    make_layout,
    slot_counts,
    sum_at_pixels,
)
from glmimaging.cpu.filters.stencil import TapPairs, assemble, multiply, tap_pairs
from glmimaging.cpu.filters.vectors import BLOCK
from glmimaging.cpu.jit import helper, inline, lean_kernel
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import LANES, load, splat, store, total
from glmimaging.cpu.solver import LocalSolver, LocalSystem
from glmimaging.operators.filter_bank import windows_of
from glmimaging.system.conjugate_gradient import Solution, conjugate_gradient
from glmimaging.system.stopping import (
    MAX_ITERATIONS,
    Stopping,
    is_solved,
    threshold,
)
from glmimaging.system.terms import Coupling, FrozenTerm

MAX_WINDOW = 7  # the unrolled factorisation, and its compile time, grow as the fourth power

_threshold, _is_solved = inline(threshold), inline(is_solved)


def filter_terms(terms: Sequence[FrozenTerm]) -> list[int]:
    """The largest set of terms that one `FilterSolver` can take. It may be empty."""
    alike: dict[object, list[int]] = {}
    for index, term in enumerate(terms):
        if term.coupling is Coupling.FILTERS:
            window = windows_of(term.operator).shape
            if len(window) <= 2 and max(window) <= MAX_WINDOW:
                alike.setdefault((window, term.operator.boundary), []).append(index)
    return max(alike.values(), key=len, default=[])


class _Work(NamedTuple):
    """One thread's vectors of nodes, and its room for small things."""

    diagonal: np.ndarray
    x: np.ndarray
    r: np.ndarray
    direction: np.ndarray
    y: np.ndarray
    z: np.ndarray
    zeros: np.ndarray
    small: np.ndarray


class FilterSolver(LocalSolver):
    """For banks of one window and boundary. It assembles their stencil once for each solve."""

    name = "incomplete Cholesky"

    def __init__(self, banks: Sequence[Any]) -> None:
        first, windows = banks[0], windows_of(banks[0])
        window, self._circular = as_image(windows.shape), first.boundary == "circular"
        self._geometry = math.prod(windows.planes), as_image(windows.extent), window, first.boundary
        self._filters = filters = np.concatenate([b.filters for b in banks]).reshape(-1, *window)
        self._n_filters, self._n_slots = len(filters), slot_counts(window)
        vectors = len(_Work._fields) + 16
        self.values_per_pixel = self._n_filters + sum(self._n_slots) + vectors
        self._scratch = Scratch()

    @cached_property
    def _layout(self) -> StaggeredRows:
        return make_layout(*self._geometry)

    @cached_property
    def _pairs(self) -> TapPairs:
        return tap_pairs(self._filters, self._layout)

    def solve(
        self,
        precisions: list[np.ndarray],
        diagonal: np.ndarray,
        right_side: np.ndarray,
        stopping: Stopping,
    ) -> Solution:
        if self._circular:
            system = self.prepare(precisions, diagonal)
            return conjugate_gradient(
                lambda x: system.multiply(x) + diagonal * x,
                system.precondition,
                right_side,
                stopping,
            )
        x = self._scratch("x", right_side.shape)
        iterations, converged = np.empty(len(x), np.int64), np.empty(len(x), bool)
        weights, work = self._weights(precisions), self._work()
        matrices, factors = self._matrices(1)
        for c in range(len(x)):
            chain = slice(c, c + 1)
            self._set_up(weights[chain], diagonal[chain], matrices, factors)
            iterations[c], converged[c] = _solve(
                self._layout,
                matrices[0],
                factors[0],
                right_side[c].ravel(),
                *stopping,
                work,
                x[c].ravel(),
            )
        return Solution(x, iterations, converged)

    def prepare(self, precisions: list[np.ndarray], diagonal: np.ndarray) -> LocalSystem:
        layout, work = self._layout, self._work()
        matrices, factors = self._matrices(len(diagonal))
        self._set_up(self._weights(precisions), diagonal, matrices, factors)
        product, z = self._scratch("product", diagonal.shape), self._scratch("x", diagonal.shape)

        def multiply_all(x: np.ndarray) -> np.ndarray:
            _multiply_all(layout, matrices, _flat(x), work, _flat(product))
            return product

        def precondition_all(r: np.ndarray) -> np.ndarray:
            _precondition_all(layout, factors, _flat(r), work, _flat(z))
            return z

        return LocalSystem(multiply_all, precondition_all)

    def _set_up(
        self, weights: np.ndarray, diagonal: np.ndarray, matrices: np.ndarray, factors: np.ndarray
    ) -> None:
        image = self._scratch("image", (self._layout.n_pixels,))
        arguments = weights, _flat(diagonal), self._work(), image, matrices, factors
        _set_up_all(self._layout, self._pairs, *arguments)

    def _weights(self, precisions: list[np.ndarray]) -> np.ndarray:
        chains = len(precisions[0])
        weights = self._scratch("weights", (chains, self._n_filters, *precisions[0].shape[2:]))
        return np.concatenate(precisions, axis=1, out=weights).reshape(chains, self._n_filters, -1)

    def _matrices(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Room for `count` matrices, and for their factors."""
        matrix, factor = (self._layout.n_nodes * slots for slots in self._n_slots)
        return self._scratch("matrices", (count, matrix)), self._scratch("factors", (count, factor))

    def _work(self) -> _Work:
        small = self._scratch("small", (max(BLOCK * self._n_filters, LANES * self._n_slots[1]),))
        vectors = self._scratch("vectors", (len(_Work._fields) - 1, self._layout.n_nodes))
        return _Work._make([*vectors, small])


def _flat(batch: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(batch, np.float32).reshape(len(batch), -1)


@lean_kernel
def _set_up_all(
    layout: StaggeredRows,
    pairs: TapPairs,
    weights: np.ndarray,
    diagonals: np.ndarray,
    work: _Work,
    image: np.ndarray,
    matrices: np.ndarray,
    factors: np.ndarray,
) -> None:
    """Assemble and factorise. The last chain's diagonal stays in `work`."""
    for c in range(len(weights)):
        assemble(layout, pairs, weights[c], matrices[c], work.small)
        for at in range(0, layout.n_nodes, LANES):
            store(work.diagonal, at, splat(1))  # a pivot for the nodes that are no pixel
        copy_to_nodes(layout, diagonals[c], work.diagonal)
        if len(layout.nodes) > layout.n_pixels:
            _add_other_copies(layout, matrices[c], work, image)
        factorise(layout, matrices[c], work.diagonal, factors[c], work.small)


@helper
def _add_other_copies(
    layout: StaggeredRows, matrix: np.ndarray, work: _Work, image: np.ndarray
) -> None:
    """Give each copy of a repeated pixel the whole of its diagonal, or the seam is too soft."""
    for step in range(layout.first_step, layout.end_step):
        store(work.y, LANES * step, load(matrix, entry(layout, step, 0, 0)))
    sum_at_pixels(layout, work.y, image)
    for i in range(len(layout.nodes)):
        work.diagonal[layout.nodes[i]] += image[layout.pixels[i]] - work.y[layout.nodes[i]]


@helper
def _dot(layout: StaggeredRows, a: np.ndarray, b: np.ndarray) -> float:
    result = 0.0
    for first in range(LANES * layout.first_step, LANES * layout.end_step, BLOCK):
        partial = splat(0)
        for at in range(first, first + BLOCK, LANES):
            partial += load(a, at) * load(b, at)
        result += total(partial)
    return result


@lean_kernel
def _solve(
    layout: StaggeredRows,
    matrix: np.ndarray,
    factor: np.ndarray,
    right_side: np.ndarray,
    tolerance: float,
    tightening: float,
    work: _Work,
    solution: np.ndarray,
) -> tuple[int, bool]:
    x, r, direction, z = work.x, work.r, work.direction, work.z
    start, stop = LANES * layout.first_step, LANES * layout.end_step
    copy_to_nodes(layout, right_side, r)
    for at in range(start, stop, LANES):
        store(x, at, splat(0))
        store(direction, at, splat(0))
    iteration, previous, bound = 0, 1.0, 0.0
    progress = solve_lower(layout, factor, r, work.y, z)
    while progress > bound and iteration < MAX_ITERATIONS:
        solve_upper(layout, factor, z)
        turn = float32(progress / previous)
        for at in range(start, stop, LANES):
            store(direction, at, load(z, at) + turn * load(direction, at))
        multiply(layout, matrix, work.diagonal, direction, z)
        length = float32(progress / _dot(layout, direction, z))
        for at in range(start, stop, LANES):
            store(x, at, load(x, at) + length * load(direction, at))
            store(r, at, load(r, at) - length * load(z, at))
        iteration += 1
        previous, progress = progress, solve_lower(layout, factor, r, work.y, z)
        bound = _threshold(tolerance, layout.n_pixels, iteration, tightening)
    sum_at_pixels(layout, x, solution)
    return iteration, _is_solved(progress, bound)


@lean_kernel
def _multiply_all(
    layout: StaggeredRows, matrices: np.ndarray, x: np.ndarray, work: _Work, product: np.ndarray
) -> None:
    for c in range(len(x)):
        copy_to_nodes(layout, x[c], work.x)
        multiply(layout, matrices[c], work.zeros, work.x, work.z)
        sum_at_pixels(layout, work.z, product[c])


@lean_kernel
def _precondition_all(
    layout: StaggeredRows, factors: np.ndarray, r: np.ndarray, work: _Work, z: np.ndarray
) -> None:
    for c in range(len(r)):
        copy_to_nodes(layout, r[c], work.r)
        solve_lower(layout, factors[c], work.r, work.y, work.z)
        solve_upper(layout, factors[c], work.z)
        sum_at_pixels(layout, work.z, z[c])

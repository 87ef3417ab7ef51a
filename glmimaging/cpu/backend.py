"""The tuned CPU backend: calls the kernels for each term, and the model's solver."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glmimaging.cpu.choice import choose_solver
from glmimaging.cpu.differences import DifferencesKernels
from glmimaging.cpu.jit import kernel
from glmimaging.cpu.latents import KERNELS
from glmimaging.cpu.latents.term import (
    TILE_ROWS,
    Constants,
    Rows,
    draw_and_perturb_term,
    draw_term,
    perturb_term,
    tiled,
)
from glmimaging.cpu.operators import OperatorKernels, kernels_for
from glmimaging.cpu.random import TILE
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.solver import Solver
from glmimaging.model import Term
from glmimaging.operators import Identity
from glmimaging.system.backend import Backend, Latent, Stream
from glmimaging.system.conjugate_gradient import Solution

# A group should keep a thread busy for long enough that Python's share of a sweep is small.
GROUP_ELEMENTS = 20_000


class _CompiledTerm(NamedTuple):
    constants: Constants
    operator: OperatorKernels | None  # None if the term kernels apply it themselves
    tile_rows: int


class _Workspace(NamedTuple):
    terms: list[tuple[Constants, OperatorKernels | None, Rows]]
    latents: list[Latent]
    total: np.ndarray  # (chains, size)
    right_side: np.ndarray  # the same in the model's shape


class CpuBackend(Backend):
    name = "cpu"
    uses_threads = True

    def __init__(self, terms: Sequence[Term], solver: Solver | None = None) -> None:
        super().__init__(terms, Solver.dtype)
        self.solver = solver or choose_solver(terms, self.reach.width)
        self.dtype = self.solver.dtype
        self._compiled = [self._compile(term, index) for index, term in enumerate(terms)]
        self._scratch = Scratch()

    def _compile(self, term: Term, index: int) -> _CompiledTerm:
        kinds = [kind for kind in type(term.factor).__mro__ if "_draw_latents" in vars(kind)]
        if kinds[0] not in KERNELS:
            raise ValueError(f"{kinds[0].__name__} has no CPU kernel; pass backend='torch'")
        parameters, work_rows = KERNELS[kinds[0]].describe(term.factor)
        operator: OperatorKernels | None = kernels_for(term._operator)
        axes = np.empty((0, 3), np.int64)
        if isinstance(operator, DifferencesKernels):
            axes, operator = operator.axes, None
        elif type(term._operator) is Identity:
            operator = None
        shape = term._operator.out_shape
        loc, scale = (tiled(each, shape, self.dtype) for each in (term._loc, term._inverse_scale))
        members, cap = shape[0] if term.grouped else 1, self.precision_cap(term)
        constants = Constants(parameters, loc, scale, members, cap, axes, index)
        return _CompiledTerm(constants, operator, TILE_ROWS + work_rows)

    def asarray(self, array: np.ndarray, dtype: type[np.floating] | None = None) -> np.ndarray:
        return np.ascontiguousarray(array, dtype or self.dtype)

    def group_size(self, chains: int) -> int:
        groups = max(2, math.ceil(chains / max(1, GROUP_ELEMENTS // math.prod(self.shape))))
        return math.ceil(chains / groups)

    def draw_latents(
        self, x: np.ndarray, gains: np.ndarray, stream: Stream
    ) -> tuple[list[Latent], np.ndarray]:
        space, energy = self._workspace(len(x)), np.zeros(len(x))
        flat = x.reshape(space.total.shape)
        for term, operator, rows in space.terms:
            inputs = operator.apply(x, rows.work) if operator else flat
            draw_term(term, rows, inputs, gains, stream, energy)
        return space.latents, energy

    def perturb(
        self, latents: list[Latent], pull: float, noise: float, stream: Stream
    ) -> np.ndarray:
        space = self._workspace(len(latents[0].precision))
        space.total.fill(0)
        for (term, operator, rows), latent in zip(space.terms, latents, strict=True):
            precision, residual = (array.reshape(rows.work.shape) for array in latent)
            given = Rows(precision, residual, rows.work, rows.tile)
            out = rows.work if operator else space.total
            perturb_term(term.axes, term.number, given, pull, noise, stream, out, not operator)
            if operator:
                operator.add_adjoint(rows.work, space.total)
        return space.right_side

    def draw_and_perturb(
        self, x: np.ndarray, pull: float, noise: float, stream: Stream
    ) -> tuple[list[Latent], np.ndarray, np.ndarray]:
        space, energy = self._workspace(len(x)), np.zeros(len(x))
        flat = x.reshape(space.total.shape)
        for term, operator, rows in space.terms:
            arguments, adds = (pull, noise, stream, energy), term.number > 0
            if operator is None:
                draw_and_perturb_term(term, rows, flat, *arguments, space.total, adds)
                continue
            inputs = operator.apply(x, rows.work)
            draw_and_perturb_term(term, rows, inputs, *arguments, rows.work, False)
            if not adds:
                space.total.fill(0)
            operator.add_adjoint(rows.work, space.total)
        return space.latents, energy, space.right_side

    def solve(self, latents: list[Latent], right_side: np.ndarray, tolerance: float) -> Solution:
        return self.solver.solve(self, latents, right_side, tolerance)

    def solve_blocks(
        self, latents: list[Latent], right_side: np.ndarray, tolerance: float, sweep: int
    ) -> Solution:
        return self.solver.solve_blocks(self, latents, right_side, tolerance, sweep)

    def default_tolerance(self) -> float:
        return self.reach.default_tolerance(self.solver.has_multigrid)

    def squared_distances(self, x: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return _squared_distances(x.reshape(len(x), -1), origin.ravel())

    def accumulate(
        self, x: np.ndarray, centre: np.ndarray, sums: np.ndarray, squares: np.ndarray
    ) -> None:
        _accumulate(x.ravel(), centre.ravel(), sums.reshape(-1), squares.reshape(-1))

    def _workspace(self, chains: int) -> _Workspace:
        """Made once for each thread: Python's share of a sweep holds the GIL."""
        spaces = self._scratch.objects
        if chains not in spaces:
            terms, latents = [], []
            for term, (constants, operator, tile_rows) in zip(
                self.terms, self._compiled, strict=True
            ):
                shape = term._operator.out_shape
                arrays = self._scratch(constants.number, (3, chains, math.prod(shape)), self.dtype)
                tile = self._scratch(constants.number, (tile_rows, TILE))
                terms.append((constants, operator, Rows(arrays[0], arrays[1], arrays[2], tile)))
                latents.append(Latent(*arrays[:2].reshape(2, chains, *shape)))
            total = self._scratch("total", (chains, math.prod(self.shape)), self.dtype)
            spaces[chains] = _Workspace(terms, latents, total, total.reshape(chains, *self.shape))
        return spaces[chains]


@kernel
def _squared_distances(x: np.ndarray, origin: np.ndarray) -> np.ndarray:
    distances = np.zeros(len(x))
    for c in range(len(x)):
        total = 0.0
        for i in range(len(origin)):
            total += np.float64(x[c, i] - origin[i]) ** 2
        distances[c] = total
    return distances


@kernel
def _accumulate(x: np.ndarray, centre: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> None:
    for i in range(len(x)):
        deviation = np.float64(x[i]) - centre[i]
        sums[i] += deviation
        squares[i] += deviation * deviation

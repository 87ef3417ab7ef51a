"""The tuned CPU backend: calls the kernels for each term, and the model's solver."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glmimaging.backend import Backend, Latent, Stream
from glmimaging.conjugate_gradient import Solution
from glmimaging.cpu.choice import choose_solver
from glmimaging.cpu.differences import DifferencesKernels
from glmimaging.cpu.jit import kernel
from glmimaging.cpu.latents import KERNELS
from glmimaging.cpu.latents.term import TILE_ROWS, draw_term, perturb_term, tiled
from glmimaging.cpu.operators import OperatorKernels, kernels_for
from glmimaging.cpu.random import TILE, term_source
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.solver import Solver
from glmimaging.model import Term
from glmimaging.operators import Identity
from glmimaging.reach import default_tolerance

# A group should keep a thread busy for long enough that Python's share of a sweep is small.
GROUP_ELEMENTS = 20_000


class _CompiledTerm(NamedTuple):
    operator: OperatorKernels | None  # None if the term kernels apply it themselves
    axes: np.ndarray
    constants: tuple[Any, ...]  # draw_term's first arguments
    tile_rows: int
    out_shape: tuple[int, ...]


class _Rows(NamedTuple):
    work: np.ndarray  # (chains, rows): first K x, then the perturbation
    tile: np.ndarray
    precision: np.ndarray
    residual: np.ndarray


class _Workspace(NamedTuple):
    terms: list[tuple[_CompiledTerm, _Rows]]
    latents: list[Latent]
    total: np.ndarray


class CpuBackend(Backend):
    name = "cpu"
    uses_threads = True

    def __init__(self, terms: Sequence[Term], solver: Solver | None = None) -> None:
        self.solver = solver or choose_solver(terms)
        super().__init__(terms, self.solver.dtype)
        self._compiled = [self._compile(term) for term in terms]
        self._scratch = Scratch()

    def _compile(self, term: Term) -> _CompiledTerm:
        kinds = [kind for kind in type(term.factor).__mro__ if "_draw_latents" in vars(kind)]
        if kinds[0] not in KERNELS:
            raise ValueError(f"{kinds[0].__name__} has no CPU kernel; pass backend='torch'")
        parameters, work_rows = KERNELS[kinds[0]].describe(term.factor)
        shape = term._operator.out_shape
        constants = (
            parameters,
            tiled(term._loc, shape, self.dtype),
            tiled(term._inverse_scale, shape, self.dtype),
            shape[0] if term.grouped else 1,
            self.precision_cap(term),
        )
        operator: OperatorKernels | None = kernels_for(term._operator)
        axes = np.empty((0, 3), np.int64)
        if isinstance(operator, DifferencesKernels):
            axes, operator = operator.axes, None
        elif type(term._operator) is Identity:
            operator = None
        return _CompiledTerm(operator, axes, (*constants, axes), TILE_ROWS + work_rows, shape)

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
        for index, (term, rows) in enumerate(space.terms):
            inputs = term.operator.apply(x, rows.work) if term.operator else flat
            source = term_source(stream, index)
            draw_term(*term.constants, inputs, gains, index, source, *rows, energy)
        return space.latents, energy

    def perturb(
        self, latents: list[Latent], pull: float, noise: float, stream: Stream
    ) -> np.ndarray:
        space = self._workspace(len(latents[0].precision))
        for index, (term, rows) in enumerate(space.terms):
            precision, residual = (array.reshape(rows.work.shape) for array in latents[index])
            arguments = precision, residual, pull, noise, term_source(stream, index), term.axes
            if term.operator:
                perturb_term(*arguments, rows.work, rows.work, True)
                if index == 0:
                    space.total.fill(0)
                term.operator.add_adjoint(rows.work, space.total)
            else:
                perturb_term(*arguments, rows.work, space.total, index == 0)
        return space.total.reshape(-1, *self.shape)

    def solve(self, latents: list[Latent], right_side: np.ndarray, tolerance: float) -> Solution:
        return self.solver.solve(self, latents, right_side, tolerance)

    def default_tolerance(self) -> float:
        return default_tolerance(self.terms, self.solver.has_multigrid)

    def accumulate(
        self, x: np.ndarray, centre: np.ndarray, sums: np.ndarray, squares: np.ndarray
    ) -> None:
        _accumulate(x.ravel(), centre.ravel(), sums.reshape(-1), squares.reshape(-1))

    def _workspace(self, chains: int) -> _Workspace:
        """Made once for each thread: Python's share of a sweep holds the GIL."""
        spaces = self._scratch.objects
        if chains not in spaces:
            terms, latents = [], []
            for index, term in enumerate(self._compiled):
                shape = (3, chains, math.prod(term.out_shape))
                work, precision, residual = arrays = self._scratch(index, shape, self.dtype)
                tile = self._scratch(index, (term.tile_rows, TILE))
                terms.append((term, _Rows(work, tile, precision, residual)))
                latents.append(Latent(*arrays[1:].reshape(2, chains, *term.out_shape)))
            total = self._scratch("total", (chains, math.prod(self.shape)), self.dtype)
            spaces[chains] = _Workspace(terms, latents, total)
        return spaces[chains]


@kernel
def _accumulate(x: np.ndarray, centre: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> None:
    for i in range(len(x)):
        deviation = np.float64(x[i]) - centre[i]
        sums[i] += deviation
        squares[i] += deviation * deviation

"""The tuned CPU backend: calls the kernels for each term, and the model's solver."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glmimaging.backend import Backend, Latent, Stream
from glmimaging.conjugate_gradient import Solution
from glmimaging.cpu.choice import choose_solver
from glmimaging.cpu.jit import kernel
from glmimaging.cpu.latents import KERNELS
from glmimaging.cpu.latents.term import TILE_ROWS, draw_term, perturb_term, tiled
from glmimaging.cpu.operators import OperatorKernels, kernels_for
from glmimaging.cpu.random import TILE, term_source
from glmimaging.cpu.scratch import Scratch
from glmimaging.model import Term

# A group should keep a thread busy for long enough that Python's share of a sweep is small.
GROUP_ELEMENTS = 20_000


class _CompiledTerm(NamedTuple):
    operator: OperatorKernels
    parameters: Any
    work_rows: int
    loc: np.ndarray
    inverse_scale: np.ndarray
    members: int
    cap: float
    out_shape: tuple[int, ...]


class CpuBackend(Backend):
    name = "cpu"
    uses_threads = True

    def __init__(self, terms: Sequence[Term]) -> None:
        self.solver = choose_solver(terms)
        super().__init__(terms, self.solver.dtype)
        self._compiled = [self._compile(term) for term in terms]
        self._scratch = Scratch()

    def _compile(self, term: Term) -> _CompiledTerm:
        kinds = [kind for kind in type(term.factor).__mro__ if "_draw_latents" in vars(kind)]
        if kinds[0] not in KERNELS:
            raise ValueError(f"{kinds[0].__name__} has no CPU kernel; pass backend='torch'")
        parameters, work_rows = KERNELS[kinds[0]].describe(term.factor)
        shape = term._operator.out_shape
        return _CompiledTerm(
            kernels_for(term._operator),
            parameters,
            TILE_ROWS + work_rows,
            tiled(term._loc, shape, self.dtype),
            tiled(term._inverse_scale, shape, self.dtype),
            shape[0] if term.grouped else 1,
            self.precision_cap(term),
            shape,
        )

    def asarray(self, array: np.ndarray, dtype: type[np.floating] | None = None) -> np.ndarray:
        return np.ascontiguousarray(array, dtype or self.dtype)

    def group_size(self, chains: int) -> int:
        groups = max(2, math.ceil(chains / max(1, GROUP_ELEMENTS // math.prod(self.shape))))
        return math.ceil(chains / groups)

    def draw_latents(
        self, x: np.ndarray, gains: np.ndarray, stream: Stream
    ) -> tuple[list[Latent], np.ndarray]:
        latents, energy = [], np.zeros(len(x))
        for index, term in enumerate(self._compiled):
            values, precision, residual = self._rows(index, len(x))
            draw_term(
                term.parameters,
                term.operator.apply(x, values),
                term.loc,
                term.inverse_scale,
                term.members,
                term.cap,
                gains[:, index].copy(),
                term_source(stream, index),
                self._scratch(index, (term.work_rows, TILE)),
                precision,
                residual,
                energy,
            )
            shape = (len(x), *term.out_shape)
            latents.append(Latent(precision.reshape(shape), residual.reshape(shape)))
        return latents, energy

    def perturb(
        self, latents: list[Latent], pull: float, noise: float, stream: Stream
    ) -> np.ndarray:
        chains = len(latents[0].precision)
        total = np.zeros((chains, math.prod(self.shape)), self.dtype)
        for index, (precision, residual) in enumerate(latents):
            force = self._rows(index, chains)[0]
            flat = precision.reshape(force.shape), residual.reshape(force.shape)
            perturb_term(*flat, pull, noise, term_source(stream, index), force)
            self._compiled[index].operator.add_adjoint(force, total)
        return total.reshape(chains, *self.shape)

    def solve(self, latents: list[Latent], right_side: np.ndarray, tolerance: float) -> Solution:
        return self.solver.solve(self, latents, right_side, tolerance)

    def accumulate(
        self, x: np.ndarray, centre: np.ndarray, sums: np.ndarray, squares: np.ndarray
    ) -> None:
        _accumulate(x.ravel(), centre.ravel(), sums.reshape(-1), squares.reshape(-1))

    def _rows(self, index: int, chains: int) -> np.ndarray:
        """Three flat arrays for a term: one for work, its precision and its residual."""
        rows = math.prod(self._compiled[index].out_shape)
        return self._scratch(index, (3, chains, rows), self.dtype)


@kernel
def _accumulate(x: np.ndarray, centre: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> None:
    for i in range(len(x)):
        deviation = np.float64(x[i]) - centre[i]
        sums[i] += deviation
        squares[i] += deviation * deviation

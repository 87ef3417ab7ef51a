"""The tuned CPU backend: calls the kernels for each term, and the model's solver."""

import math
from functools import cached_property
from itertools import takewhile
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
from glmimaging.cpu.pixels import cpu_pixel_updates
from glmimaging.cpu.pixels.patches.edges import has_patch_kernels
from glmimaging.cpu.pixels.patches.joint import CpuPatchBackend
from glmimaging.cpu.random import TILE
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.solver import Solver
from glmimaging.factors.random import NumpyRandom
from glmimaging.operators import Identity
from glmimaging.system.backend import Backend, Latent
from glmimaging.system.conjugate_gradient import Solution
from glmimaging.system.local import LocalModel
from glmimaging.system.pixel_updates import PixelUpdates
from glmimaging.system.stopping import Stopping
from glmimaging.system.stream import LATENTS, Stream
from glmimaging.system.system import System
from glmimaging.system.terms import FrozenTerm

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

    def __init__(self, system: System, solver: Solver | None = None) -> None:
        self.solver = solver or choose_solver(system)
        super().__init__(system, self.solver.dtype)
        self.solver_name = self.solver.name
        self._scratch = Scratch()

    @cached_property
    def _compiled(self) -> list[_CompiledTerm]:
        """Of a model with joint terms, this backend draws only those in front: the data's."""
        terms = takewhile(lambda term: not term.is_joint, self.terms)
        return [self._compile(term, index) for index, term in enumerate(terms)]

    def _compile(self, term: FrozenTerm, index: int) -> _CompiledTerm:
        family = term.of_factor.family
        parameters, work_rows = KERNELS[family].describe(term.factor) if family else (None, 0)
        operator: OperatorKernels | None = kernels_for(term.operator)
        axes = np.empty((0, 3), np.int64)
        if family and isinstance(operator, DifferencesKernels):
            axes, operator = operator.axes, None
        elif family and term.of_operator.family is Identity:
            operator = None
        shape = term.operator.out_shape
        loc, scale = (tiled(each, shape, self.dtype) for each in (term.loc, term.inverse_scale))
        cap = term.precision_cap(self.dtype)
        constants = Constants(parameters, loc, scale, term.members, cap, axes, index)
        return _CompiledTerm(constants, operator, TILE_ROWS + work_rows)

    def asarray(self, array: np.ndarray, dtype: type[np.floating] | None = None) -> np.ndarray:
        return np.ascontiguousarray(array, dtype or self.dtype)

    def group_size(self, chains: int) -> int:
        groups = max(2, math.ceil(chains / max(1, GROUP_ELEMENTS // math.prod(self.shape))))
        return math.ceil(chains / groups)

    def draw_latents(
        self, x: np.ndarray, gains: np.ndarray, stream: Stream
    ) -> tuple[list[Latent], np.ndarray]:
        energy = np.zeros(len(x))
        return [self.draw_term(i, x, gains, stream, energy) for i in range(len(self.terms))], energy

    def draw_term(
        self, index: int, x: np.ndarray, gains: np.ndarray, stream: Stream, energy: np.ndarray
    ) -> Latent:
        """`draw_latents` for one term, which adds to `energy`."""
        space = self._workspace(len(x))
        term, operator, rows = space.terms[index]
        inputs = operator.apply(x, rows.work) if operator else x.reshape(space.total.shape)
        draw = self._draw_without_kernel if term.parameters is None else draw_term
        draw(term, rows, inputs, gains, stream, energy)
        return space.latents[index]

    def pixel_updates(self, model: LocalModel) -> PixelUpdates | None:
        return cpu_pixel_updates(self, model)

    def for_joint_terms(self) -> Backend:
        has_kernels = has_patch_kernels([term for term in self.terms if term.is_joint])
        return CpuPatchBackend(self) if has_kernels else super().for_joint_terms()

    def _draw_without_kernel(
        self,
        constants: Constants,
        rows: Rows,
        outputs: np.ndarray,
        gains: np.ndarray,
        stream: Stream,
        energy: np.ndarray,
    ) -> None:
        """As `draw_term`, through the hooks of a user's own factor."""
        term = self.terms[constants.number]
        generator = np.random.default_rng(stream.seed_sequence(LATENTS, constants.number))
        batch = outputs.reshape(-1, *term.operator.out_shape).astype(np.float64)
        *latent, own_energy = term.draw_latents(
            batch, gains[:, constants.number], constants.cap, NumpyRandom(generator)
        )
        rows.precision[:], rows.residual[:] = (part.reshape(outputs.shape) for part in latent)
        energy += own_energy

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
        if not all(term.of_factor.family for term in self.terms):
            return super().draw_and_perturb(x, pull, noise, stream)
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

    def solve(self, latents: list[Latent], right_side: np.ndarray, stopping: Stopping) -> Solution:
        return self.solver.solve(self, latents, right_side, stopping)

    def solve_blocks(
        self, latents: list[Latent], right_side: np.ndarray, stopping: Stopping, sweep: int
    ) -> Solution:
        return self.solver.solve_blocks(self, latents, right_side, stopping, sweep)

    def stopping(self, gains: np.ndarray | None = None) -> Stopping:
        return self.system.stopping(self.solver.has_multigrid, gains)

    def working_bytes(self) -> float:
        values = 3 * self.system.rows_per_entry + 3 + self.solver.values_per_pixel
        return np.dtype(self.dtype).itemsize * values

    def squared_distances(self, x: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return _squared_distances(x.reshape(len(x), -1), origin.ravel())

    def accumulate(
        self,
        x: np.ndarray,
        centre: np.ndarray,
        sums: np.ndarray,
        squares: np.ndarray,
        variance: np.ndarray | None = None,
    ) -> None:
        spread = None if variance is None else variance.ravel()
        _accumulate(x.ravel(), centre.ravel(), sums.reshape(-1), squares.reshape(-1), spread)

    def accumulate_visits(
        self,
        x: np.ndarray,
        z: np.ndarray,
        centre: np.ndarray,
        sums: np.ndarray,
        squares: np.ndarray,
        controls: np.ndarray,
    ) -> None:
        totals = sums.reshape(-1), squares.reshape(-1), *controls.reshape(3, -1)
        rows = (tuple(np.ascontiguousarray(each).reshape(len(x), -1)) for each in (x, z))
        _accumulate_visits(*rows, centre.ravel(), *totals)

    def _workspace(self, chains: int) -> _Workspace:
        """Made once for each thread: Python's share of a sweep holds the GIL."""
        spaces = self._scratch.objects
        if chains not in spaces:
            terms, latents = [], []
            for term, (constants, operator, tile_rows) in zip(
                self.terms, self._compiled, strict=False
            ):
                shape = term.operator.out_shape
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
def _accumulate(
    x: np.ndarray,
    centre: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
    variance: np.ndarray | None,
) -> None:
    for i in range(len(x)):
        deviation = np.float64(x[i]) - centre[i]
        sums[i] += deviation
        squares[i] += (
            deviation * deviation if variance is None else deviation * deviation + variance[i]
        )


@kernel
def _accumulate_visits(
    x: tuple[np.ndarray, ...],
    z: tuple[np.ndarray, ...],
    centre: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
    z_sums: np.ndarray,
    z_squares: np.ndarray,
    products: np.ndarray,
) -> None:
    """The visits come as tuples, so that the loop over them unrolls."""
    share = np.float32(1 / len(x))
    for i in range(len(centre)):
        a = aa = b = bb = ab = np.float32(0)
        for visit in range(len(x)):
            d, control = x[visit][i] - centre[i], z[visit][i]
            a, aa = a + d, aa + d * d
            b, bb, ab = b + control, bb + control * control, ab + d * control
        sums[i] += share * a
        squares[i] += share * aa
        z_sums[i] += share * b
        z_squares[i] += share * bb
        products[i] += share * ab

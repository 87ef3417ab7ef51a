"""A sweep of pixel updates as Python sees it: which kernels to call, and on which arrays."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from glmimaging.cpu.gram import AddProduct, Gram
from glmimaging.cpu.operators import OperatorKernels, kernels_for
from glmimaging.cpu.pixels import passes, random
from glmimaging.cpu.pixels.differences import DifferenceEdges
from glmimaging.cpu.pixels.edges import Edges, draw_edges, edges_of, scratch_chains
from glmimaging.cpu.pixels.escapes import EscapeSums, wide_gaussians
from glmimaging.cpu.pixels.passes import Averages, Chains
from glmimaging.cpu.pixels.restricted import cpu_restricted_updates
from glmimaging.cpu.pixels.rounds import Pull, Record, run_passes
from glmimaging.cpu.pixels.whole_sweep import whole_sweep
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.separable import bands_of
from glmimaging.system.backend import Backend
from glmimaging.system.control import VISITS, Visits, passes_between_visits
from glmimaging.system.local import LocalModel
from glmimaging.system.majorant import one_channel
from glmimaging.system.pixel_updates import Conditional, PixelUpdates, Plan, Swept
from glmimaging.system.stream import Stream

if TYPE_CHECKING:
    from glmimaging.cpu.backend import CpuBackend


class _Workspace(NamedTuple):
    chains: Chains
    x: np.ndarray  # views of those in `chains`, in the shape of a batch
    own: np.ndarray
    linear: np.ndarray
    pull: Pull | None
    add_product: AddProduct | None  # None also if the kernel forms the products itself


class _Work(NamedTuple):
    """What one sweep does, and where it leaves its moments."""

    stream: Stream
    relaxations: np.ndarray  # (rounds, passes)
    sums: Averages
    record: Record | None
    escapes: EscapeSums | None


def cpu_pixel_updates(backend: "CpuBackend", model: LocalModel) -> PixelUpdates | None:
    edges = edges_of(backend, model)
    if model.restriction is None:
        return CpuPixelUpdates(backend, model, edges) if edges else None
    if edges is None:  # slow, but no solve can take its place
        return Backend.pixel_updates(backend, model)
    return cpu_restricted_updates(backend, model, edges)


class CpuPixelUpdates(PixelUpdates):
    def __init__(self, backend: "CpuBackend", model: LocalModel, edges: Edges) -> None:
        self._backend, self._edges, self._lattice = backend, edges, edges.lattice
        self._data = data = model.data
        self._has_pull, self._bands, self._gram = model.majorant is not None, None, None
        if self._has_pull:
            self._bands = bands_of(one_channel(data.operator), data.inverse_scale**2)
            self._gram = None if self._bands else Gram(data.operator)
        self._scratch = Scratch()
        if data.is_gaussian:
            weights = data.row_weights
            self._own = self._padded(
                data.diagonal(weights) if model.majorant is None else model.majorant
            )
            self._target = self._padded(data.operator.apply_adjoint(weights * data.loc))
            self._energy_of_zero = np.sum(weights * np.square(data.loc, dtype=np.float64)) / 2

    def working_bytes(self) -> float:
        general = 3 * self._backend.system.rows_per_entry if self._needs_general_kernels else 0
        images = (14 if self._has_pull else 4) + (5 * VISITS if self.control else 0)
        edges = (2 if self.escapes else 1) * self._lattice.n_weights / self._lattice.size
        return 4 * (edges + general + images)

    @property
    def _needs_general_kernels(self) -> bool:
        return not (self._edges.expert and self._data.is_gaussian)

    def sweep(
        self,
        x: np.ndarray,
        pull: np.ndarray | None,
        gains: np.ndarray,
        carry: np.ndarray,
        plan: Plan,
        stream: Stream,
        averages: bool,
    ) -> Swept:
        space = self._workspace(len(x))
        record = self._record(len(x), plan) if averages and self.control else None
        sums = self._averages(x, averages and not record)
        escapes, of_passes = None, sums
        if self._of_escapes:
            escapes = EscapeSums._make([*self._of_escapes, sums, plan.passes])
            of_passes = Averages._make(each[:0] for each in sums)
        relaxations = np.array([plan.relaxations(stream.iteration, n) for n in range(plan.rounds)])
        energies, state = np.zeros((plan.rounds, len(x))), [x]
        space.chains.gains[...] = gains[:, :2]
        if space.pull:
            space.pull.reflections[:] = 0 if pull is None else -carry
            state.append(np.zeros_like(x) if pull is None else pull)

        edges, work = self._edges, _Work(stream, relaxations, of_passes, record, escapes)
        if isinstance(edges, DifferenceEdges) and not (self._needs_general_kernels or self._gram):
            before = tuple(each.ravel() for each in state)
            after = tuple(map(np.empty_like, before))
            model = edges.expert, edges.scales[0], space.pull, self._bands
            whole_sweep(self._lattice, space.chains, *model, *work, before, after, energies)
            state = [each.reshape(x.shape) for each in after]
        else:
            state = self._round_by_round(space, state, gains, work, energies)

        if space.pull:
            energies[0] += gains[:, 0] ** 2 * (space.pull.energies + self._energy_of_zero)

        conditional: Conditional | Visits | None = None
        if record and self.control:
            states, gradients = (each.reshape(-1, *x.shape) for each in record[:2])
            conditional = self.control.visits(states, gradients, self._filters)
        elif averages:
            passes.finish_averages(sums, plan.rounds if escapes else plan.length)
            conditional = Conditional(sums.sums.reshape(x.shape), sums.squares.reshape(x.shape))
        return Swept(state[0], state[1] if space.pull else None, energies[0], conditional)

    def _round_by_round(
        self,
        space: _Workspace,
        state: list[np.ndarray],
        gains: np.ndarray,
        work: _Work,
        energies: np.ndarray,
    ) -> list[np.ndarray]:
        """As `whole_sweep`, for the models that need Python between their kernels."""
        chains, held = space.chains, (space.x, space.linear)[: len(state)]
        for target, source in zip(held, state, strict=True):
            target[...] = source
        random.seed(chains.states, work.stream)
        if self._data.is_gaussian and not space.pull:
            passes.add_pointwise_energy(self._lattice, chains, energies[0])
        for number, energy in enumerate(energies):
            stream = work.stream.part(number)
            if not self._data.is_gaussian:
                self._draw_data(space, gains, stream, energy)
            draw_edges(self._backend, self._edges, chains, gains, stream, energy, number == 0)
            self._run_round(space, number, work)
        return [each.copy() for each in held]

    def _run_round(self, space: _Workspace, number: int, work: _Work) -> None:
        relaxations, moments = work.relaxations[number], work[2:]
        first = number * len(relaxations)
        run = partial(run_passes, self._lattice, space.chains, space.pull, self._bands)
        if not (space.pull and space.add_product):
            run(first, relaxations, *moments)
            return
        for turn in range(len(relaxations)):
            space.pull.products.fill(0)
            space.add_product(space.x, space.pull.products)
            run(first + turn, relaxations[turn : turn + 1], *moments)

    def _record(self, count: int, plan: Plan) -> Record:
        assert isinstance(self._edges, DifferenceEdges)
        every = passes_between_visits(plan.length)
        shape = (2, math.ceil(plan.length / every), count, self._lattice.size)
        x, gradients = self._scratch("visits", shape)
        return Record(x, gradients, self._edges.scales[0], every)

    @cached_property
    def _of_escapes(self) -> Any:
        """The fields of `EscapeSums` that never change, if there are escapes."""
        if not self.escapes:
            return None
        assert isinstance(self._edges, DifferenceEdges)
        diagonal = self._padded(self.escapes.diagonal.value)
        return wide_gaussians(self.escapes), self._edges.scales[0], diagonal

    @cached_property
    def _filters(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        assert self.control
        return [
            partial(self._filter, index, kernels_for(each))
            for index, each in enumerate(self.control.filters)
        ]

    def _filter(self, index: int, kernels: OperatorKernels, planes: np.ndarray) -> np.ndarray:
        out = self._scratch(("filtered", index), (len(planes), planes[0].size))
        return kernels.apply(np.ascontiguousarray(planes), out)

    def _draw_data(
        self, space: _Workspace, gains: np.ndarray, stream: Stream, energy: np.ndarray
    ) -> None:
        precision, residual = self._backend.draw_term(0, space.x, gains, stream, energy)
        space.own[...] = self._data.diagonal(precision)
        force = self._data.operator.apply_adjoint(precision * residual)
        space.linear[...] = space.own * space.x + force
        space.chains.gains[:, 0] = 1  # the latents hold it already

    def _averages(self, x: np.ndarray, wanted: bool) -> Averages:
        count = len(x) if wanted else 0
        sums = self._scratch("averages", (2, count, self._lattice.size))
        sums.fill(0)
        return Averages(x.reshape(len(x), -1)[:count], sums[0], sums[1])

    def _padded(self, image: np.ndarray) -> np.ndarray:
        padded = Scratch()("padded", (image.size + 2 * self._lattice.slack,))
        self._images(padded)[...] = image
        return padded

    def _images(self, padded: np.ndarray) -> np.ndarray:
        slack = self._lattice.slack
        return padded[slack:-slack].reshape(-1, *self._backend.shape)

    def _workspace(self, count: int) -> _Workspace:
        """Made once for each thread."""
        if count not in self._scratch.objects:
            lattice, scratch, is_gaussian = self._lattice, self._scratch, self._data.is_gaussian
            chains = scratch_chains(
                scratch,
                lattice,
                count,
                self._own if is_gaussian else None,
                self._target if is_gaussian and not self._has_pull else None,
                with_densities=bool(self.escapes),
            )
            pull = add_product = None
            if self._has_pull:
                pull = Pull(
                    self._target[lattice.slack :],
                    scratch("products", (count, lattice.size)),
                    scratch("spare", (lattice.size * bool(self._bands),)),
                    scratch("reflections", (count,)),
                    scratch("energies", (count,), np.float64),
                )
            if self._gram:
                shape = (count, *self._data.operator.out_shape)
                add_product = self._gram(
                    np.broadcast_to(self._data.row_weights, shape).astype(np.float32, order="C")
                )
            x, own, linear = map(self._images, chains[:3])
            scratch.objects[count] = _Workspace(chains, x, own, linear, pull, add_product)
        return self._scratch.objects[count]

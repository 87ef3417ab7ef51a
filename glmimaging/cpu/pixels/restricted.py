"""The CPU's parts of a sweep under bounds and counts."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from glmimaging.cpu.gram import Gram
from glmimaging.cpu.operators import NumpyKernels, kernels_for
from glmimaging.cpu.pixels import passes, random
from glmimaging.cpu.pixels.counts.rows import CpuCountRows
from glmimaging.cpu.pixels.counts.sharing import CpuSharing
from glmimaging.cpu.pixels.edges import Edges, draw_edges, scratch_chains
from glmimaging.cpu.pixels.reflection_pass import reflection_pass
from glmimaging.cpu.pixels.restricted_pass import (
    GATHERED_LENGTH,
    GATHERED_ROWS,
    Limits,
    restricted_pass,
)
from glmimaging.cpu.scratch import Scratch
from glmimaging.system.data_side import DataSide, Multiply, Quadratic
from glmimaging.system.local import LocalModel
from glmimaging.system.pixel_updates import Conditional
from glmimaging.system.restricted_updates import Chains, RestrictedUpdates
from glmimaging.system.stream import Stream

if TYPE_CHECKING:
    from glmimaging.cpu.backend import CpuBackend


def cpu_restricted_updates(
    backend: "CpuBackend", model: LocalModel, edges: Edges
) -> RestrictedUpdates:
    data = CpuDataSide(backend, model)
    values = edges.lattice.n_weights / edges.lattice.size + 3 * backend.system.rows_per_entry + 8
    return RestrictedUpdates(data, partial(CpuChains, backend, data, edges, Scratch()), 4 * values)


class CpuDataSide(DataSide):
    sharing, count_rows = CpuSharing, CpuCountRows

    def __init__(self, backend: "CpuBackend", model: LocalModel) -> None:
        super().__init__(backend, model)
        self._gram = Gram(model.data.operator) if self.has_pull else None
        self._operator, self._kernels = model.data.operator, kernels_for(model.data.operator)

    def forward(self, x: np.ndarray) -> np.ndarray:
        if isinstance(self._kernels, NumpyKernels):
            return super().forward(x)
        shape = (len(x), *self._operator.out_shape)
        return self._kernels.apply(x, np.empty(shape, x.dtype).reshape(len(x), -1)).reshape(shape)

    def adjoint(self, rows: np.ndarray) -> np.ndarray:
        total, count = np.zeros((len(rows), *self._operator.in_shape), np.float32), len(rows)
        self._kernels.add_adjoint(rows.reshape(count, -1), total.reshape(count, -1))
        return total

    def gram(self, weights: np.ndarray) -> Multiply:
        assert self._gram is not None
        add_product = self._gram(np.ascontiguousarray(weights, np.float32))

        def multiply(x: np.ndarray) -> np.ndarray:
            product = np.zeros(x.shape, np.float32)
            add_product(np.ascontiguousarray(x, np.float32), product)
            return product

        return multiply


class CpuChains(Chains):
    def __init__(
        self,
        backend: "CpuBackend",
        data: DataSide,
        edges: Edges,
        scratch: Scratch,
        x: np.ndarray,
        gains: np.ndarray,
        stream: Stream,
        averages: bool,
    ) -> None:
        self._backend, self._edges, self._gains = backend, edges, gains
        lattice, count, restriction = edges.lattice, len(x), data.restriction
        self._chains = chains = scratch_chains(scratch, lattice, count)
        inside = slice(lattice.slack, -lattice.slack)
        self.x, self._own, self._linear = (each[inside].reshape(x.shape) for each in chains[:3])
        self.x[...] = start = restriction.clip(x).astype(np.float32, copy=False)
        chains.gains[:, 0], chains.gains[:, 1] = 1, gains[:, 1]  # the data's latents hold its gain
        random.seed(chains.states, stream)

        self._limits = Limits(
            np.float32(restriction.low),  # type: ignore[arg-type]
            np.float32(restriction.high),  # type: ignore[arg-type]
            False,
            scratch("no powers", (1, lattice.size)),
            data.pedestal.like(self.x).ravel(),
            scratch("gathered", (GATHERED_ROWS, GATHERED_LENGTH)),
        )
        sums = scratch("averages", (2, count * averages, lattice.size))
        sums.fill(0)
        self._averages = passes.Averages(start.reshape(count, -1)[: count * averages], *sums)
        self._held: Quadratic | None = None

    def draw_prior(self, stream: Stream, is_first: bool) -> np.ndarray:
        backend, energy = self._backend, np.zeros(len(self.x))
        if is_first:
            backend.draw_term(0, self.x, self._gains, stream, energy)
        draw_edges(backend, self._edges, self._chains, self._gains, stream, energy, is_first)
        return energy

    def move(
        self, data: Quadratic, powers: np.ndarray | None, fresh: float, stream: Stream
    ) -> None:
        if self._held is None or data.own is not self._held.own:
            self._own[...] = data.own
        if data is not self._held:
            self._linear[...], self._held = data.linear, data
        limits = self._limits
        if powers is not None:
            flat = np.ascontiguousarray(powers).reshape(len(powers), -1)
            limits = limits._replace(has_powers=True, powers=flat)
        if fresh:
            restricted_pass(self._edges.lattice, self._chains, limits, fresh, self._averages)
        else:
            reflection_pass(self._edges.lattice, self._chains, limits, self._averages)

    def moments(self, count: int) -> Conditional:
        passes.finish_averages(self._averages, count)
        return Conditional(*(each.reshape(self.x.shape) for each in self._averages[1:]))

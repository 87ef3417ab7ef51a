"""A sweep of pixel updates as Python sees it: which kernels to call, and on which arrays."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmimaging.cpu.gram import AddProduct, Gram
from glmimaging.cpu.pixels import passes, random
from glmimaging.cpu.pixels.differences import DifferenceEdges
from glmimaging.cpu.pixels.filters import FilterEdges, has_filter_kernels
from glmimaging.cpu.pixels.fixed import FixedEdges
from glmimaging.cpu.pixels.passes import Averages, Chains
from glmimaging.cpu.pixels.patches.edges import PatchEdges, has_patch_kernels
from glmimaging.cpu.pixels.restricted import cpu_restricted_updates
from glmimaging.cpu.scratch import Scratch
from glmimaging.system.backend import Backend
from glmimaging.system.local import LocalModel
from glmimaging.system.pixel_updates import Conditional, PixelUpdates, Plan, Swept
from glmimaging.system.stream import Stream
from glmimaging.system.terms import Coupling

if TYPE_CHECKING:
    from glmimaging.cpu.backend import CpuBackend

Edges = DifferenceEdges | FilterEdges | FixedEdges | PatchEdges


class _Workspace(NamedTuple):
    chains: Chains
    x: np.ndarray  # views of those in `chains`, in the shape of a batch
    own: np.ndarray
    linear: np.ndarray
    product: np.ndarray
    add_product: AddProduct | None


def cpu_pixel_updates(backend: "CpuBackend", model: LocalModel) -> PixelUpdates | None:
    edges = _edges_of(backend, model)
    if model.restriction is None:
        return CpuPixelUpdates(backend, model, edges) if edges else None
    if edges is None:  # slow, but no solve can take its place
        return Backend.pixel_updates(backend, model)
    return cpu_restricted_updates(backend, model, edges)


def _edges_of(backend: "CpuBackend", model: LocalModel) -> Edges | None:
    if model.priors[0].coupling is Coupling.DIFFERENCES:
        return DifferenceEdges(model.priors[0])
    if model.priors[0].coupling is Coupling.PATCHES:
        return PatchEdges(model.priors) if has_patch_kernels(model.priors) else None
    if backend.dtype == np.float32 and all(term.is_gaussian for term in model.priors):
        return FixedEdges(model.priors)
    if backend.dtype == np.float32 and has_filter_kernels(model.priors):
        return FilterEdges(model.priors)
    return None


class CpuPixelUpdates(PixelUpdates):
    def __init__(self, backend: "CpuBackend", model: LocalModel, edges: Edges) -> None:
        self._backend, self._edges, self._lattice = backend, edges, edges.lattice
        self._data = data = model.data
        self._gram = None if model.majorant is None else Gram(data.operator)
        self._scratch = Scratch()
        if data.is_gaussian:
            weights = data.row_weights
            self._own = self._padded(
                data.diagonal(weights) if model.majorant is None else model.majorant
            )
            self._target = self._padded(data.operator.apply_adjoint(weights * data.loc))

    def working_bytes(self) -> float:
        general = 3 * self._backend.system.rows_per_entry if self._needs_general_kernels else 0
        return 4 * (
            self._lattice.n_weights / self._lattice.size + general + (14 if self._gram else 4)
        )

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
        space, lattice = self._workspace(len(x)), self._lattice
        chains, sums = space.chains, self._averages(x, averages)
        space.x[...], chains.gains[...] = x, gains[:, :2]
        random.seed(chains.states, stream)
        energies = np.zeros((plan.rounds, len(x)))
        reflection = (0 * carry if pull is None else -carry).astype(np.float32)
        if space.add_product:
            space.linear[...] = 0 if pull is None else pull
            self._backend.draw_term(0, x, gains, stream, energies[0])
        elif self._data.is_gaussian:
            passes.add_pointwise_energy(lattice, chains, energies[0])

        for number, energy in enumerate(energies):
            if self._needs_general_kernels:
                self._draw_generally(space, gains, stream.part(number), energy)
            if isinstance(self._edges, PatchEdges):
                self._edges.draw(chains, energy, reflects=number > 0)
            elif self._edges.expert:
                self._edges.draw(chains, energy)
            if space.add_product is None:
                noisy = plan.noisy_pass(stream.iteration, number)
                passes.pointwise_passes(lattice, chains, plan.passes, noisy, plan.relaxation, sums)
                continue
            target = self._target[lattice.slack :]
            for relaxation in plan.relaxations(stream.iteration, number):
                space.add_product(space.x, space.product)
                passes.non_local_pass(
                    lattice, chains, target, space.product, reflection, relaxation, sums
                )

        conditional = None
        if averages:
            passes.finish_averages(sums, plan.rounds * plan.passes)
            conditional = Conditional(sums.sums.reshape(x.shape), sums.squares.reshape(x.shape))
        pull = space.linear.copy() if space.add_product else None
        return Swept(space.x.copy(), pull, energies[0], conditional)

    def _draw_generally(
        self, space: _Workspace, gains: np.ndarray, stream: Stream, energy: np.ndarray
    ) -> None:
        """The latents of the factors that have no quick kernel."""
        if not self._data.is_gaussian:
            precision, residual = self._backend.draw_term(0, space.x, gains, stream, energy)
            space.own[...] = self._data.diagonal(precision)
            space.linear[...] = space.own * space.x + self._data.operator.apply_adjoint(
                precision * residual
            )
            space.chains.gains[:, 0] = 1  # the latents hold it already
        if isinstance(self._edges, DifferenceEdges) and not self._edges.expert:
            precision, _ = self._backend.draw_term(1, space.x, gains, stream, energy)
            self._edges.place(precision, space.chains.weights)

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
            images = (count * lattice.size + 2 * lattice.slack,)
            chains = Chains(
                scratch("x", images),
                self._own if is_gaussian else scratch("own", images),
                self._target if is_gaussian and not self._gram else scratch("linear", images),
                scratch("gains", (count, 2)),
                scratch("weights", (count, lattice.n_weights)),
                scratch("states", (count, random.STATE_WORDS), np.uint32),
                scratch("small", (passes.SMALL_ROWS, passes.SMALL_LENGTH)),
            )
            product, add_product = (
                scratch("product", (count * bool(self._gram), lattice.size)),
                None,
            )
            if self._gram:
                shape = (count, *self._data.operator.out_shape)
                add_product = self._gram(
                    np.broadcast_to(self._data.row_weights, shape).astype(np.float32, order="C")
                )
            x, own, linear = map(self._images, chains[:3])
            scratch.objects[count] = _Workspace(chains, x, own, linear, product, add_product)
        return self._scratch.objects[count]

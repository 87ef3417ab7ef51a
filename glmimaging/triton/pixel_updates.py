"""A sweep of pixel updates whose launches are the same every time, so that it can be replayed.

All its arrays stay in place from sweep to sweep. What changes lies in them: x, the pull, the gains,
and the clock from which the kernels work out their random numbers and their relaxations.
"""

import math
import threading
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from glmimaging._base.arrays import to_numpy
from glmimaging.operators import DCT, Convolution, Fourier, Identity
from glmimaging.operators.radon import Projection
from glmimaging.operators.structure import family_of
from glmimaging.system.control import VISITS, Visits, passes_between_visits
from glmimaging.system.local import LocalModel
from glmimaging.system.majorant import one_channel
from glmimaging.system.pixel_updates import Conditional, PixelUpdates, Plan, Swept
from glmimaging.system.stream import PERTURBATION, Stream
from glmimaging.system.terms import Coupling
from glmimaging.triton import moments
from glmimaging.triton.conditionals import NO_PULL, Pass, Pull, plan_relaxations
from glmimaging.triton.differences import DifferencePasses
from glmimaging.triton.escapes import add_escapes
from glmimaging.triton.latents import Given, total_energy
from glmimaging.triton.launch import Launcher, new, packed
from glmimaging.triton.operators import Product, with_kernels
from glmimaging.triton.random import clock_of, source_of, time_of
from glmimaging.triton.replay import Replay
from glmimaging.triton.strips import StripPasses
from glmimaging.triton.tables import SPAN_SIDE_BY_SIDE

if TYPE_CHECKING:
    from glmimaging.triton.backend import TritonBackend

# Operators that upload nothing after their first call.
RECORDABLE = Identity, Convolution, DCT, Fourier, Projection


class TritonPixelUpdates(PixelUpdates):
    """What all groups of chains share."""

    def __init__(self, backend: "TritonBackend", model: LocalModel) -> None:
        self.backend, self.model, self._local = backend, model, threading.local()
        self.passes: DifferencePasses | StripPasses
        if model.priors[0].coupling is Coupling.DIFFERENCES:
            self.passes = DifferencePasses(model, backend.stencil)
        else:
            self.passes = StripPasses(model, backend.device)
        has_safe_operator = family_of(one_channel(model.data.operator)) in RECORDABLE
        has_kernels = self.passes.is_recordable and backend.sampler_of(0).is_recordable
        self.is_recordable = has_safe_operator and has_kernels

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            TritonPixelUpdates,
            (self.backend, self.model),
            {"control": self.control, "escapes": self.escapes},
        )

    @cached_property
    def product(self) -> Product | None:
        data, backend = self.model.data, self.backend
        if not self.model.has_lasting_pull:
            return None
        return Product(data.operator, backend.operators[0], data.row_weights, backend.device)

    @cached_property
    def gaussian_data(self) -> tuple[Tensor, Tensor]:
        """D, or B itself if it is diagonal, and A^T W y."""
        data, own = self.model.data, self.model.majorant
        own = data.diagonal(data.row_weights) if own is None else own
        target = data.operator.apply_adjoint(data.row_weights * data.loc)
        return self.backend.asarray(own), self.backend.asarray(target)

    @cached_property
    def scales(self) -> tuple[Tensor, int]:
        """The inverse scales of a prior on differences, and their stride."""
        scales, shape = self.model.priors[0].inverse_scale, self.model.priors[0].operator.out_shape
        scales = scales if scales.size == 1 else np.broadcast_to(scales, shape)
        return self.backend.asarray(scales.ravel()), int(scales.size > 1)

    @cached_property
    def filters_of_control(self) -> list[Any]:
        assert self.control
        return [with_kernels(each, self.backend.device).apply for each in self.control.filters]

    @cached_property
    def for_escapes(self) -> tuple:
        assert self.escapes
        heights, precisions, components, diagonal = self.escapes
        wide, mixture = map(self.backend.asarray, (np.stack([heights, precisions]), components))
        return wide, len(heights), mixture, components.shape[1], diagonal.like(wide)

    def working_bytes(self) -> float:
        held = self.passes.values_held + 3 * math.prod(self.model.data.operator.out_shape)
        held += self.product.values_held() if self.product else 0
        images = 9 + (5 * (VISITS + 2) if self.control else 0)
        return 4 * (images + held / self.backend.system.size)

    def sweep(
        self,
        x: Tensor,
        pull: Tensor | None,
        gains: np.ndarray,
        carry: np.ndarray,
        plan: Plan,
        stream: Stream,
        averages: bool,
    ) -> Swept:
        spaces = vars(self._local).setdefault("spaces", {})
        if len(x) not in spaces:
            spaces[len(x)] = _Workspace(self, len(x))
        space = spaces[len(x)]
        space.load(x, pull, gains, 0 * carry if pull is None else carry, stream)
        work = partial(space.run, self, plan, stream, averages)
        energy, conditional = space.replay((plan, stream.key, averages), work)
        pull = space.pull.clone() if self.product else None
        return Swept(space.x.clone(), pull, to_numpy(energy), conditional)


class _Workspace:
    """One thread's arrays for a group of chains."""

    def __init__(self, updates: TritonPixelUpdates, chains: int) -> None:
        backend, product = updates.backend, updates.product
        self.device, self.chains, self.size = backend.device, chains, backend.system.size
        self.start, self.x = (new(self.device, chains, *backend.shape) for _ in range(2))
        self.sums, self.squares = self.moments = new(self.device, 2, *self.x.shape)
        self.relaxations = cache(partial(new, self.device))  # for each length of a sweep
        self.pull = new(self.device, *self.x.shape) if product else self.x[:0]
        self.ones, self.clock = self.x.new_ones(chains), clock_of(None, self.device)
        self.gains = new(self.device, chains, len(backend.terms))
        self.data_squares, self.carry = new(self.device, chains), new(self.device, chains)
        self._numbers = np.empty(0)
        self.of_prior: Any = updates.passes.new_room(chains)
        self.of_data = backend.sampler_of(0).new_room(chains)
        self.of_product = product.new_room(chains) if product else []
        self.replay = Replay(self.device, updates.is_recordable)

    def load(
        self, x: Tensor, pull: Tensor | None, gains: np.ndarray, carry: np.ndarray, stream: Stream
    ) -> None:
        self.start.copy_(x)
        if pull is not None:
            self.pull.copy_(pull)
        elif self.pull.numel():
            self.pull.zero_()
        self.clock.fill_(time_of(stream))
        if not np.array_equal(numbers := np.column_stack([gains, carry]), self._numbers):
            self._numbers, targets = numbers, (self.gains, self.data_squares, self.carry)
            for target, values in zip(targets, (gains, gains[:, 0] ** 2, carry), strict=True):
                target.copy_(torch.tensor(values, dtype=torch.float32))

    def run(
        self, updates: TritonPixelUpdates, plan: Plan, stream: Stream, averages: bool
    ) -> tuple[Tensor, Conditional | Visits | None]:
        """Of `stream` the kernels see only the key, as the rest is on the clock."""
        model, product, x = updates.model, updates.product, self.x.copy_(self.start)
        relaxations = self.relaxations(plan.length)
        launch = Launcher(1, plan.length, self.device)
        launch(plan_relaxations, relaxations, float(plan.relaxation), plan.passes, self.clock)
        every, record = passes_between_visits(plan.length), None
        if averages and updates.control:
            record = [new(self.device, math.ceil(plan.length / every), *x.shape) for _ in range(2)]
        elif averages:
            self.moments.zero_()
        sums = (
            x,
            self.sums,
            self.squares,
            self.start,
            int(averages and not (record or updates.escapes)),
        )
        is_fixed = all(term.is_gaussian for term in model.priors)

        for number in range(plan.rounds):
            given = Given(stream.part(number), self.clock, self.gains)
            if number == 0 or not is_fixed:
                energies = updates.passes.draw(self.of_prior, x, given)
            if number == 0 or not model.data.is_gaussian:
                data = self._draw_data(updates, given)
            if number == 0:
                energy = total_energy([self.of_data.energy, *energies])
            noise = source_of(stream.part(plan.rounds + number), self.clock, 0, PERTURBATION)
            for turn in range(number * plan.passes, (number + 1) * plan.passes):
                pull = None
                if product:
                    carry, source = (
                        self.ones if turn else self.carry,
                        product.source(x, self.of_product),
                    )
                    pull = Pull(updates.gaussian_data[1], carry, source, product.last)
                if record and turn % every == 0:
                    self._visit(updates, record, turn // every, pull)
                if averages and updates.escapes and pull and turn % plan.passes == 0:
                    self._add_escapes(updates, pull)
                arrays = Pass._make([*sums, *data, relaxations, turn])
                updates.passes.update(self.of_prior, arrays, noise, pull)

        if record and updates.control:
            return energy, updates.control.visits(record[0], record[1], updates.filters_of_control)
        if not averages:
            return energy, None
        launch = Launcher(self.chains, self.size, self.device)
        share = 1 / (plan.rounds if updates.escapes else plan.length)
        launch(moments.finish_averages, self.sums, self.squares, self.start, share)
        return energy, Conditional(self.sums, self.squares)

    def _draw_data(self, updates: TritonPixelUpdates, given: Given) -> tuple:
        """The data's part of a `Pass`. Gaussian data is drawn only for its energy."""
        data, operator = updates.model.data, updates.backend.operators[0]
        precision, residual, _ = self.of_data
        updates.backend.sampler_of(0).draw(self.of_data, packed(operator.apply(self.x)), given)
        if data.is_gaussian:
            own, target = updates.gaussian_data
            linear = (self.pull, self.size) if updates.product else (target, 0)
            return own, 0, *linear, self.data_squares
        own = packed(data.diagonal(precision))
        pulled = packed(own * self.x + operator.apply_adjoint(precision * residual))
        return own, self.size, pulled, self.size, self.ones  # the latents hold the gain already

    def _visit(
        self, updates: TritonPixelUpdates, record: list[Tensor], number: int, pull: Pull | None
    ) -> None:
        product, span = (pull.arguments(False) if pull else NO_PULL)[2:], SPAN_SIDE_BY_SIDE
        model = self.gains, *updates.scales, *updates.gaussian_data, *product, span
        launch = Launcher(self.chains, self.size, self.device, depth=span)
        launch(moments.visit, *record, number, self.x, *model, *updates.backend.stencil.arguments)

    def _add_escapes(self, updates: TritonPixelUpdates, pull: Pull) -> None:
        arrays, span = (self.sums, self.squares, self.start, self.x), SPAN_SIDE_BY_SIDE
        prior = self.gains, *updates.scales, *updates.for_escapes
        data = pull.target, *pull.arguments(False)[2:], span
        launch = Launcher(self.chains, self.size, self.device, depth=span)
        launch(add_escapes, *arrays, *prior, *data, *updates.backend.stencil.arguments)

"""Sends each part of a model to a kernel, or to PyTorch where there is none."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from glmimaging._base.arrays import to_numpy
from glmimaging.pytorch import TorchBackend
from glmimaging.system.backend import Backend, Latent
from glmimaging.system.conjugate_gradient import Solution
from glmimaging.system.local import LocalModel
from glmimaging.system.pixel_updates import PixelUpdates
from glmimaging.system.stopping import Stopping
from glmimaging.system.stream import PERTURBATION, Stream
from glmimaging.system.system import System
from glmimaging.system.terms import Coupling
from glmimaging.triton import moments, solver
from glmimaging.triton.joint import TritonJointBackend
from glmimaging.triton.latents import (
    Drawn,
    Given,
    PlainSampler,
    latent_sampler,
    perturbed,
    total_energy,
)
from glmimaging.triton.launch import Launcher, new, packed
from glmimaging.triton.operators import with_kernels
from glmimaging.triton.pixel_updates import TritonPixelUpdates
from glmimaging.triton.random import MAX_TERMS, clock_of, source_of
from glmimaging.triton.restricted import restricted_updates
from glmimaging.triton.stencil import MAX_DIRECTIONS, Stencil


class TritonBackend(TorchBackend):
    name = "triton"
    has_dear_solves = True  # each takes hundreds of launches, and waits for the host in between
    max_directions = MAX_DIRECTIONS

    def __init__(self, system: System, device: str) -> None:
        super().__init__(system, np.float32, device)
        terms = system.terms
        if len(terms) > MAX_TERMS:
            raise ValueError(f"backend='triton' takes at most {MAX_TERMS} terms, got {len(terms)}")

        # Each term's operator is on the stencil, pointwise, or applied by itself.
        self.stencil = Stencil(self.shape, self._differences, self.device)
        self._pointwise = [i for i in self._off_stencil if terms[i].is_pointwise]
        self._others = [i for i in self._off_stencil if i not in self._pointwise]
        self.operators = [with_kernels(term.operator, self.device) for term in terms]
        self._samplers: dict[int, PlainSampler] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return TritonBackend, (self.system, str(self.device))

    def sampler_of(self, index: int) -> PlainSampler:
        if index not in self._samplers:
            self._samplers[index] = latent_sampler([self.terms[index]], index, self.device)
        return self._samplers[index]

    def draw_term(self, index: int, x: Tensor, given: Given) -> Drawn:
        operator = self.stencil if index in self._on_stencil else self.operators[index]
        drawn = self.sampler_of(index).new_room(len(x))
        self.sampler_of(index).draw(drawn, packed(operator.apply(x)), given)
        return drawn

    def draw_latents(
        self, x: Tensor, gains: np.ndarray, stream: Stream
    ) -> tuple[list[Latent], np.ndarray]:
        x, given = packed(x), Given(stream, clock_of(stream, self.device), self._on_device(gains))
        drawn = [self.draw_term(index, x, given) for index in range(len(self.terms))]
        energy = to_numpy(total_energy([each.energy for each in drawn]))
        return [Latent(*each[:2]) for each in drawn], energy

    def _on_device(self, gains: np.ndarray) -> Tensor:
        """Most models have no unknown gains, and so need no upload."""
        is_one = (gains == 1).all()
        return new(self.device, *gains.shape).fill_(1) if is_one else self.asarray(gains)

    def perturb(self, latents: list[Latent], pull: float, noise: float, stream: Stream) -> Tensor:
        def targets(index: int) -> Tensor:
            latent = Latent(*map(packed, latents[index]))
            return perturbed(latent, pull, noise, source_of(stream, clock, index, PERTURBATION))

        total, clock = self._zeros(latents), clock_of(stream, self.device)
        for index in self._off_stencil:
            total += self.operators[index].apply_adjoint(targets(index))
        for index in self._on_stencil:
            total = self.stencil.gather(total, targets(index), -1.0)
        return total

    def solve(self, latents: list[Latent], right_side: Tensor, stopping: Stopping) -> Solution:
        precisions = [latent.precision for latent in latents]
        pointwise = self._zeros(latents)
        for index in self._pointwise:
            pointwise += self.preconditioner_diagonal(index, precisions[index])  # exact for these
        stand_ins = (self.preconditioner_diagonal(i, precisions[i]) for i in self._others)
        diagonal = packed(sum(stand_ins, pointwise))
        # With no edges, the kernels read no weight but still need an address.
        weights = packed(self._edge_weights(precisions)) if self._on_stencil else pointwise

        def multiply_others(x: Tensor) -> Tensor:
            first, *more = self._products(self._others, precisions, x)
            return packed(sum(more, first))

        others = multiply_others if self._others else None
        system = self.stencil, pointwise, weights, others, diagonal, packed(right_side)
        return solver.solve(*system, stopping)

    def _products(self, indices: list[int], precisions: list[Tensor], x: Tensor) -> list[Tensor]:
        return [self.operators[index].apply_gram(x, precisions[index]) for index in indices]

    def pixel_updates(self, model: LocalModel) -> PixelUpdates | None:
        if model.priors[0].coupling is Coupling.DIFFERENCES and 1 not in self._on_stencil:
            return super().pixel_updates(model)
        updates = TritonPixelUpdates(self, model)
        return restricted_updates(updates) if model.restriction else updates

    def accumulate(
        self, x: Tensor, centre: Tensor, sums: Tensor, squares: Tensor, variance: Any = None
    ) -> None:
        spread = x if variance is None else variance.expand_as(x)
        inputs = packed(x), packed(centre), packed(spread), int(variance is not None)
        launch = Launcher(len(x), x.numel() // len(x), self.device)
        launch(moments.accumulate, sums, squares, *inputs)

    def for_joint_terms(self) -> Backend:
        return TritonJointBackend(self)

    def _zeros(self, latents: list[Latent]) -> Tensor:
        shape = len(latents[0].precision), *self.shape
        return torch.zeros(shape, dtype=torch.float32, device=self.device)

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
from glmimaging.system.restricted_updates import coloured_restricted_updates
from glmimaging.system.stopping import Stopping
from glmimaging.system.stream import LATENTS, PERTURBATION, Stream
from glmimaging.system.system import System
from glmimaging.triton import solver
from glmimaging.triton.joint import TritonJointBackend
from glmimaging.triton.latents import PARAMETERS, LatentSampler, perturbed
from glmimaging.triton.pixel_updates import TritonPixelUpdates
from glmimaging.triton.random import MAX_TERMS, source_of
from glmimaging.triton.restricted import TritonChains
from glmimaging.triton.stencil import MAX_DIRECTIONS, Stencil


class TritonBackend(TorchBackend):
    name = "triton"
    max_directions = MAX_DIRECTIONS

    def __init__(self, system: System, device: str) -> None:
        super().__init__(system, np.float32, device)
        terms = system.terms
        if len(terms) > MAX_TERMS:
            raise ValueError(f"backend='triton' takes at most {MAX_TERMS} terms, got {len(terms)}")

        # Each term's operator is on the stencil, pointwise, or left to PyTorch.
        self._stencil = Stencil(self.shape, self._differences, self.device)
        self._pointwise = [i for i in self._off_stencil if terms[i].is_pointwise]
        self._others = [i for i in self._off_stencil if i not in self._pointwise]

        self._samplers = {
            index: LatentSampler(term, term.precision_cap(self.dtype))
            for index, term in enumerate(terms)
            if term.of_factor.family in PARAMETERS
        }
        self._without_kernel = [i for i in range(len(terms)) if i not in self._samplers]
        left = [terms[index] for index in self._without_kernel]
        self._fallback = TorchBackend(System(left), np.float32, device) if left else None

    def __reduce__(self) -> tuple[Any, ...]:
        return TritonBackend, (self.system, str(self.device))

    def draw_latents(
        self, x: Tensor, gains: np.ndarray, stream: Stream
    ) -> tuple[list[Latent], np.ndarray]:
        x, gains_by_term = _packed(x), self.asarray(gains.T)
        latents, energy_parts, energy = {}, [], np.zeros(len(x))
        for index, sampler in self._samplers.items():
            operator = self._stencil if index in self._on_stencil else self.terms[index].operator
            source = source_of(stream, index, LATENTS)
            latents[index], parts = sampler.draw(
                _packed(operator.apply(x)), gains_by_term[index], source
            )
            energy_parts.append(parts)
        if self._fallback:
            drawn, energy = self._fallback.draw_latents(x, gains[:, self._without_kernel], stream)
            latents.update(zip(self._without_kernel, drawn, strict=True))
        if energy_parts:
            energy += to_numpy(torch.cat(energy_parts, dim=1).sum(dim=1, dtype=torch.float64))
        return [latents[index] for index in range(len(self.terms))], energy

    def perturb(self, latents: list[Latent], pull: float, noise: float, stream: Stream) -> Tensor:
        def targets(index: int) -> Tensor:
            latent = Latent(*map(_packed, latents[index]))
            return perturbed(latent, pull, noise, source_of(stream, index, PERTURBATION))

        total = self._zeros(latents)
        for index in self._off_stencil:
            total += self.terms[index].operator.apply_adjoint(targets(index))
        for index in self._on_stencil:
            total = self._stencil.gather(total, targets(index), -1.0)
        return total

    def solve(self, latents: list[Latent], right_side: Tensor, stopping: Stopping) -> Solution:
        precisions = [latent.precision for latent in latents]
        pointwise = self._zeros(latents)
        for index in self._pointwise:
            pointwise += self.preconditioner_diagonal(index, precisions[index])  # exact for these
        stand_ins = (self.preconditioner_diagonal(i, precisions[i]) for i in self._others)
        diagonal = _packed(sum(stand_ins, pointwise))
        # With no edges, the kernels read no weight but still need an address.
        weights = _packed(self._edge_weights(precisions)) if self._on_stencil else pointwise

        def multiply_others(x: Tensor) -> Tensor:
            first, *more = self._products(self._others, precisions, x)
            return _packed(sum(more, first))

        others = multiply_others if self._others else None
        system = self._stencil, pointwise, weights, others, diagonal, _packed(right_side)
        return solver.solve(*system, stopping)

    def pixel_updates(self, model: LocalModel) -> PixelUpdates | None:
        if self._on_stencil:
            updates = TritonPixelUpdates(self, model, self._stencil)
            is_restricted = model.restriction is not None
            return coloured_restricted_updates(updates, TritonChains) if is_restricted else updates
        return super().pixel_updates(model)

    def for_joint_terms(self) -> Backend:
        return TritonJointBackend(self)

    def _zeros(self, latents: list[Latent]) -> Tensor:
        shape = len(latents[0].precision), *self.shape
        return torch.zeros(shape, dtype=torch.float32, device=self.device)


def _packed(tensor: Tensor) -> Tensor:
    """As kernels address it, whatever strides and type a user's operator gave it."""
    return tensor.to(torch.float32).contiguous()

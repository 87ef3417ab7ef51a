"""The paper's algorithm, one line of PyTorch to each formula."""

import math

import numpy as np
import torch
from torch import Tensor

from glmimaging._base.arrays import Array, to_device
from glmimaging.pytorch.random import TorchRandom
from glmimaging.pytorch.stencil import StencilMatrix
from glmimaging.system.backend import Backend, Latent
from glmimaging.system.conjugate_gradient import Solution, conjugate_gradient
from glmimaging.system.stopping import Stopping
from glmimaging.system.stream import LATENTS, PERTURBATION, Stream
from glmimaging.system.system import System
from glmimaging.system.terms import Coupling

MAX_GROUP_ELEMENTS = 2**24


class TorchBackend(Backend):
    name = "torch"
    max_directions = math.inf  # of a stencil

    def __init__(self, system: System, dtype: type[np.floating], device: str) -> None:
        self.device = torch.device(device)
        super().__init__(system, np.float32 if self.device.type == "mps" else dtype)

        # The solver adds up the terms on the first differences that it finds as one stencil.
        found = {
            index: operator
            for index in system.indices(Coupling.DIFFERENCES)
            if len((operator := self.terms[index].operator).axes) <= self.max_directions
        }
        first = self._differences = next(iter(found.values()), None)
        self._on_stencil = [
            index
            for index, operator in found.items()
            if first and (operator.axes, operator.boundary) == (first.axes, first.boundary)
        ]
        self._off_stencil = [i for i in range(len(self.terms)) if i not in self._on_stencil]
        if first:
            self.solver_name = "conjugate gradients with a sparse approximate inverse"

    def asarray(self, array: np.ndarray, dtype: type[np.floating] | None = None) -> Tensor:
        return to_device(np.asarray(array, dtype or self.dtype), str(self.device))

    def group_size(self, chains: int) -> int:
        return max(1, min(chains, MAX_GROUP_ELEMENTS // math.prod(self.shape)))

    def free_device_bytes(self) -> float | None:
        if self.device.type != "cuda":
            return None
        cuda, device = torch.cuda, self.device
        cached = cuda.memory_reserved(device) - cuda.memory_allocated(device)
        return cuda.mem_get_info(device)[0] + cached

    def draw_latents(
        self, x: Tensor, gains: np.ndarray, stream: Stream
    ) -> tuple[list[Latent], np.ndarray]:
        random = TorchRandom(stream.seed_sequence(LATENTS), self.device)
        latents, energy = [], np.zeros(len(x))
        for index, term in enumerate(self.terms):
            cap, outputs = term.precision_cap(self.dtype), term.operator.apply(x)
            precision, residual, own = term.draw_latents(outputs, gains[:, index], cap, random)
            latents.append(Latent(precision.contiguous(), residual))
            energy += own
        return latents, energy

    def random(self, stream: Stream) -> TorchRandom:
        return TorchRandom(stream.seed_sequence(PERTURBATION), self.device)

    def perturb(self, latents: list[Latent], pull: float, noise: float, stream: Stream) -> Array:
        random = self.random(stream)
        return sum(
            term.operator.apply_adjoint(
                pull * precision * residual + noise * precision.sqrt() * random.normal(precision)
            )
            for term, (precision, residual) in zip(self.terms, latents, strict=True)
        )

    @torch.no_grad()  # or an operator with parameters would chain every sweep's graph to the last
    def solve(self, latents: list[Latent], right_side: Tensor, stopping: Stopping) -> Solution:
        if self._differences is None:
            return self.solve_with_jacobi(latents, right_side, stopping)
        precisions = [latent.precision for latent in latents]
        diagonals = (self.preconditioner_diagonal(i, precisions[i]) for i in self._off_stencil)
        base = sum(diagonals, torch.zeros_like(right_side))
        stencil = StencilMatrix(self._differences, self._edge_weights(precisions), base)

        def multiply(x: Tensor) -> Tensor:
            return sum(self._products(self._off_stencil, precisions, x), stencil.multiply(x))

        return conjugate_gradient(multiply, stencil.precondition, right_side, stopping)

    def _edge_weights(self, precisions: list[Tensor]) -> Tensor:
        first, *more = (precisions[index] for index in self._on_stencil)
        return sum(more, first)

    def _products(self, indices: list[int], precisions: list[Tensor], x: Tensor) -> list[Tensor]:
        """K^T diag(precision) K x for each of some terms."""
        return [self.terms[i].operator.apply_gram(x, precisions[i]) for i in indices]

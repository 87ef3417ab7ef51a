"""The paper's algorithm, one line of PyTorch to each formula."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from glmimaging.arrays import Array, Constant, chain_sums, per_chain, to_device, to_numpy
from glmimaging.backend import LATENTS, PERTURBATION, Backend, Latent, Stream
from glmimaging.conjugate_gradient import Solution
from glmimaging.factors.base import MIN_PRECISION
from glmimaging.model import Term
from glmimaging.pytorch.random import TorchRandom

MAX_GROUP_ELEMENTS = 2**24


class TorchBackend(Backend):
    name = "torch"

    def __init__(self, terms: Sequence[Term], dtype: type[np.floating], device: str) -> None:
        super().__init__(terms, dtype)
        self.device = torch.device(device)
        self.locs = [Constant(term._loc) for term in terms]
        self.inverse_scales = [Constant(term._inverse_scale) for term in terms]

    def asarray(self, array: np.ndarray, dtype: type[np.floating] | None = None) -> Tensor:
        if self.device.type == "mps":
            dtype = np.float32  # Apple's GPUs have no float64
        return to_device(np.asarray(array, dtype or self.dtype), str(self.device))

    def group_size(self, chains: int) -> int:
        return max(1, min(chains, MAX_GROUP_ELEMENTS // math.prod(self.shape)))

    def draw_latents(
        self, x: Tensor, gains: np.ndarray, stream: Stream
    ) -> tuple[list[Latent], np.ndarray]:
        random = TorchRandom(stream.seed_sequence(LATENTS), self.device)
        latents, energy = [], np.zeros(len(x))
        for index, term in enumerate(self.terms):
            deviation = term._operator.apply(x) - self.locs[index].like(x)
            weight = self.inverse_scales[index].like(x) * per_chain(gains[:, index], deviation)
            u = weight * deviation
            if term.grouped:
                u = torch.linalg.vector_norm(u, dim=1, keepdim=True)
            mean, precision = term.factor._draw_latents(u, random)
            precision = precision.clamp(MIN_PRECISION, self.precision_cap(term)) * weight**2
            residual = mean / torch.where(weight > 0, weight, 1.0) - deviation
            latents.append(Latent(precision.expand_as(residual).contiguous(), residual))
            energy += to_numpy(chain_sums(term.factor._energy(u)))
        return latents, energy

    def perturb(self, latents: list[Latent], pull: float, noise: float, stream: Stream) -> Array:
        random = TorchRandom(stream.seed_sequence(PERTURBATION), self.device)
        return sum(
            term._operator.apply_adjoint(
                pull * precision * residual + noise * precision.sqrt() * random.normal(precision)
            )
            for term, (precision, residual) in zip(self.terms, latents, strict=True)
        )

    def solve(self, latents: list[Latent], right_side: Tensor, tolerance: float) -> Solution:
        return self.solve_with_jacobi(latents, right_side, tolerance)

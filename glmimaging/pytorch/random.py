"""Random tensors from a private generator."""

import numpy as np
import torch
from torch import Generator, Tensor


class TorchRandom:
    def __init__(self, seed: np.random.SeedSequence, device: torch.device) -> None:
        # PyTorch's CPU generator keeps only 32 bits of a seed, so a long run would repeat some of
        # its sweeps' streams. NumPy's takes the whole seed.
        self._host = np.random.default_rng(seed) if device.type == "cpu" else None
        if self._host is None:
            self._spare = np.random.default_rng(seed)
            self._generator = Generator(device)
            self._generator.manual_seed(int(seed.generate_state(1, np.uint64)[0]))

    def normal(self, like: Tensor) -> Tensor:
        if self._host is not None:
            return torch.from_numpy(self._host.standard_normal(like.shape, _dtype(like)))
        return torch.empty_like(like).normal_(generator=self._generator)

    def uniform(self, like: Tensor) -> Tensor:
        if self._host is not None:
            return torch.from_numpy(self._host.random(like.shape, _dtype(like)))
        return torch.empty_like(like).uniform_(generator=self._generator)

    def gamma(self, shape: float, like: Tensor) -> Tensor:
        if self._host is not None:
            return torch.from_numpy(self._host.standard_gamma(shape, like.shape, _dtype(like)))
        if like.device.type == "mps":  # PyTorch 2.4 has no Gamma there
            return like.new_tensor(self._spare.standard_gamma(shape, like.shape, np.float32))
        # torch.distributions.Gamma takes no generator; this is the function that it calls.
        shapes = torch.full_like(like, shape)
        return torch._standard_gamma(shapes, generator=self._generator)  # noqa: SLF001


def _dtype(tensor: Tensor) -> type:
    return np.float32 if tensor.dtype == torch.float32 else np.float64

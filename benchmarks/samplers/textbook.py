"""The textbook baseline: the paper's Gibbs sampler in plain PyTorch.

Float64, four chains, and warm-started conjugate gradients with the Jacobi preconditioner M, which
stop once r^T M^-1 r <= 1e-6 n in every chain.
"""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor

from benchmarks.posterior import Posterior

CHAINS = 4
TOLERANCE = 1e-3


def differences(x: Tensor) -> list[Tensor]:
    return [x.diff(dim=-2), x.diff(dim=-1)]


def add_at_pixels(total: Tensor, down: Tensor, across: Tensor, sign: int = -1) -> Tensor:
    """Add the adjoint of `differences` to `total`, or with ``sign=1`` that of their squares."""
    total[:, 1:].add_(down)
    total[:, :-1].add_(down, alpha=sign)
    total[:, :, 1:].add_(across)
    total[:, :, :-1].add_(across, alpha=sign)
    return total


def laplace_latents(t: Tensor, scale: float) -> tuple[Tensor, Tensor]:
    """Means and precisions. The precision is inverse Gaussian, which needs no rejection loop."""
    a, h = t.abs() / scale, torch.randn_like(t) ** 2 / 2
    s = a + h + (h * (h + 2 * a)).sqrt()
    variance = scale**2 * torch.where(torch.rand_like(t) * (s + a) < s, s, a**2 / s)
    return torch.zeros_like(t), 1 / variance


def mixture_latents(t: Tensor, mixture: Tensor) -> tuple[Tensor, Tensor]:
    weights, means, stds = mixture
    logits = (weights / stds).log() - 0.5 * ((t[..., None] - means) / stds) ** 2
    below = logits.softmax(-1).cumsum(-1)[..., :-1]
    chosen = (below < torch.rand_like(t)[..., None]).sum(-1)
    return means[chosen], stds[chosen] ** -2


def conjugate_gradient(
    multiply: Callable[[Tensor], Tensor], diagonal: Tensor, right_side: Tensor, x: Tensor
) -> Tensor:
    def dot(a: Tensor, b: Tensor) -> Tensor:
        return (a * b).sum((-2, -1), keepdim=True)

    x, residual = x.clone(), right_side - multiply(x)
    direction = residual / diagonal
    progress = dot(residual, direction)
    while progress.max() > TOLERANCE**2 * x[0].numel():
        product = multiply(direction)
        step = progress / dot(direction, product)
        x.addcmul_(step, direction)
        residual.addcmul_(step, product, value=-1)
        preconditioned = residual / diagonal
        previous, progress = progress, dot(residual, preconditioned)
        direction = preconditioned.addcmul_(progress / previous, direction)
    return x


class Sampler:
    def __init__(self, posterior: Posterior, device: str) -> None:
        def tensor(array: np.ndarray) -> Tensor:
            return torch.as_tensor(array, dtype=torch.float64, device=device)

        self.y, self.tv_scale = tensor(posterior.y), posterior.tv_scale
        self.mixture = None if posterior.mixture is None else tensor(posterior.mixture)
        self.is_denoising = posterior.dct_mask is None
        observed = np.ones(self.y.shape) if self.is_denoising else posterior.dct_mask
        self.data_precision = self.data_diagonal = tensor(observed) / posterior.sigma**2
        if not self.is_denoising:
            # PyTorch has no DCT, and at this size two matrix products are quick.
            self.left, self.right = (tensor(dct(np.eye(n), norm="ortho")) for n in self.y.shape)
            self.data_diagonal = self.left**2 @ self.data_precision @ self.right.T**2

    def measure(self, x: Tensor) -> Tensor:
        return x if self.is_denoising else self.left.T @ x @ self.right

    def measure_adjoint(self, y: Tensor) -> Tensor:
        return y if self.is_denoising else self.left @ y @ self.right.T

    def latents(self, t: Tensor) -> tuple[Tensor, Tensor]:
        if self.mixture is None:
            return laplace_latents(t, self.tv_scale)
        return mixture_latents(t, self.mixture)

    @torch.inference_mode()
    def sweep(self, x: Tensor) -> Tensor:
        def perturbed(mean: Tensor, precision: Tensor) -> Tensor:
            return precision * mean + precision.sqrt() * torch.randn_like(mean)

        def multiply(v: Tensor) -> Tensor:
            data = self.measure_adjoint(self.data_precision * self.measure(v))
            return add_at_pixels(data, *map(Tensor.mul_, differences(v), precisions))

        means, precisions = zip(*map(self.latents, differences(x)), strict=True)
        data_side = self.measure_adjoint(perturbed(self.y.expand_as(x), self.data_precision))
        right_side = add_at_pixels(data_side, *map(perturbed, means, precisions))
        diagonal = add_at_pixels(self.data_diagonal.repeat(CHAINS, 1, 1), *precisions, sign=1)
        return conjugate_gradient(multiply, diagonal, right_side, x)


def draws(posterior: Posterior, device: str, seed: int, burn_in: int) -> Iterator[np.ndarray]:
    torch.manual_seed(seed)
    sampler = Sampler(posterior, device)

    def run(x: Tensor) -> Iterator[np.ndarray]:
        for _ in range(burn_in):
            x = sampler.sweep(x)
        while True:
            x = sampler.sweep(x)
            yield x.cpu().numpy()

    return run(sampler.measure_adjoint(sampler.y).repeat(CHAINS, 1, 1))

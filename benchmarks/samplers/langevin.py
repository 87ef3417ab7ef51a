"""deepinv's ULA and SK-ROCK, on anisotropic total variation smoothed by Huber's function.

It drives deepinv's iterators directly: its own TVPrior is isotropic, and its drivers count the
starting point as a draw.
"""

import math
from collections.abc import Callable, Iterator

import deepinv
import numpy as np
import torch
from torch import Tensor

from benchmarks.posterior import Posterior

DAMPING = 0.05  # SK-ROCK's usual eta
# A diffusion time. It is about eight times a pixel's variance in all the posteriors compared.
BURN_IN_TIME = 0.015
RECORDED_EVERY = 5  # ULA steps; successive ones are so alike that this loses no ESS


class HuberTV(deepinv.optim.Prior):
    def __init__(self, scale: float, width: float) -> None:
        super().__init__()
        self.scale, self.width = scale, width

    def grad(self, x: Tensor, *_: object) -> Tensor:
        gradient = torch.zeros_like(x)
        for axis in (-2, -1):
            slope = x.diff(dim=axis).clamp_(-self.width, self.width)
            gradient.narrow(axis, 1, slope.shape[axis]).add_(slope)
            gradient.narrow(axis, 0, slope.shape[axis]).sub_(slope)
        return gradient.div_(self.scale * self.width)


class Fidelity(deepinv.optim.L2):
    """The closed-form gradient, which spares deepinv its general vector-Jacobian product."""

    def __init__(self, posterior: Posterior, device: str) -> None:
        super().__init__(posterior.sigma)
        self.precision = posterior.sigma**-2
        self.gram, self.target = normal_equations(posterior, device)
        vector = torch.ones_like(self.target)[None, None]
        for _ in range(20):  # the power method
            self.norm = float((vector := self.gram(vector / vector.norm())).norm())

    def grad(self, x: Tensor, *_: object) -> Tensor:
        return (self.gram(x) - self.target).mul_(self.precision)


def normal_equations(
    posterior: Posterior, device: str
) -> tuple[Callable[[Tensor], Tensor], Tensor]:
    """The product with A^T A, each in its quickest form in PyTorch, and A^T y."""

    def tensor(array: np.ndarray) -> Tensor:
        return torch.as_tensor(np.ascontiguousarray(array), dtype=torch.float32, device=device)

    y = posterior.y
    if posterior.rays is not None:
        shape = posterior.start.shape
        places, size = torch.as_tensor(posterior.rays[:2]).long(), (y.size, math.prod(shape))
        matrix = torch.sparse_coo_tensor(
            places.to(device), tensor(posterior.rays[2]), size, check_invariants=True
        )
        forward, back = matrix.to_sparse_csr(), matrix.t().to_sparse_csr()
        target = (back @ tensor(y.ravel())).reshape(shape)
        return lambda x: (back @ (forward @ x.flatten(1).T.contiguous())).T.reshape(x.shape), target
    if posterior.kernel is not None:
        padded = np.pad(posterior.kernel, [(0, n - len(posterior.kernel)) for n in y.shape])
        response = np.fft.fft2(np.roll(padded, -(len(posterior.kernel) // 2), (0, 1)))
        weights, target = abs(response) ** 2, np.fft.ifft2(response.conj() * np.fft.fft2(y)).real
    elif posterior.k_space_mask is not None:
        mask = np.fft.ifftshift(posterior.k_space_mask).astype(float)
        weights, target = (mask + np.roll(np.flip(mask), 1, (0, 1))) / 2, posterior.start
    else:
        return lambda x: x, tensor(y)
    half = tensor(weights[:, : y.shape[1] // 2 + 1])
    return lambda x: torch.fft.irfft2(torch.fft.rfft2(x).mul_(half), y.shape), tensor(target)


def draws(
    posterior: Posterior,
    device: str,
    seed: int,
    width: float,
    step: float,
    chains: int,
    stages: int = 1,
) -> Iterator[np.ndarray]:
    """One stage is ULA, with `step` in units of 1 / L.

    More stages are SK-ROCK, with `step` as a share of its largest stable one.
    """
    torch.manual_seed(seed)
    fidelity = Fidelity(posterior, device)
    lipschitz = fidelity.norm * fidelity.precision + 8 / (posterior.tv_scale * width)
    if stages > 1:
        step *= (stages - 0.5) ** 2 * (2 - 4 / 3 * DAMPING) - 1.5
    parameters = {"step_size": step / lipschitz, "alpha": 1.0, "sigma": 1.0}
    if stages > 1:
        iterator = deepinv.sampling.SKRockIterator(
            parameters | {"inner_iter": stages, "eta": DAMPING}
        )
    else:
        iterator = deepinv.sampling.ULAIterator(parameters)
    start = posterior.y if posterior.start is None else posterior.start
    y = torch.as_tensor(start, dtype=torch.float32, device=device)  # the fidelity holds the data
    model = (
        deepinv.physics.Denoising(),
        fidelity,
        HuberTV(posterior.tv_scale, width),
    )

    @torch.inference_mode()
    def advance(x: Tensor, steps: int) -> Tensor:
        for index in range(steps):
            x = iterator({"x": x}, y, *model, index)["x"]
        return x

    def run(x: Tensor) -> Iterator[np.ndarray]:
        x = advance(x, math.ceil(BURN_IN_TIME / parameters["step_size"]))
        while True:
            x = advance(x, RECORDED_EVERY if stages == 1 else 1)
            yield x[:, 0].cpu().numpy()

    return run(y.repeat(chains, 1, 1, 1))

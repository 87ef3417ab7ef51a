"""deepinv's ULA and SK-ROCK, on anisotropic total variation smoothed by Huber's function.

It drives deepinv's iterators directly: its own TVPrior is isotropic, and its drivers count the
starting point as a draw.
"""

import math
from collections.abc import Iterator

import deepinv
import numpy as np
import torch
from torch import Tensor

from benchmarks.posterior import Posterior

DAMPING = 0.05  # SK-ROCK's usual eta
# The data alone pull each pixel back within a diffusion time of sigma**2, and the prior adds to it.
BURN_IN_TIME = 1.5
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


class DenoisingFidelity(deepinv.optim.L2):
    """The closed-form gradient, which spares deepinv its general vector-Jacobian product."""

    def __init__(self, sigma: float) -> None:
        super().__init__(sigma)
        self.precision = sigma**-2

    def grad(self, x: Tensor, y: Tensor, *_: object) -> Tensor:
        return (x - y).mul_(self.precision)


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
    lipschitz = posterior.sigma**-2 + 8 / (posterior.tv_scale * width)
    if stages > 1:
        step *= (stages - 0.5) ** 2 * (2 - 4 / 3 * DAMPING) - 1.5
    parameters = {"step_size": step / lipschitz, "alpha": 1.0, "sigma": 1.0}
    if stages > 1:
        iterator = deepinv.sampling.SKRockIterator(
            parameters | {"inner_iter": stages, "eta": DAMPING}
        )
    else:
        iterator = deepinv.sampling.ULAIterator(parameters)
    y = torch.as_tensor(posterior.y, dtype=torch.float32, device=device)
    model = (
        deepinv.physics.Denoising(),
        DenoisingFidelity(posterior.sigma),
        HuberTV(posterior.tv_scale, width),
    )

    @torch.inference_mode()
    def advance(x: Tensor, steps: int) -> Tensor:
        for index in range(steps):
            x = iterator({"x": x}, y, *model, index)["x"]
        return x

    def run(x: Tensor) -> Iterator[np.ndarray]:
        x = advance(x, math.ceil(BURN_IN_TIME * posterior.sigma**2 / parameters["step_size"]))
        while True:
            x = advance(x, RECORDED_EVERY if stages == 1 else 1)
            yield x[:, 0].cpu().numpy()

    return run(y.repeat(chains, 1, 1, 1))

"""CUQIpy's unadjusted Gaussian Laplace approximation (UGLA). It runs on the CPU only."""

from collections.abc import Iterator

import cuqi
import numpy as np

from benchmarks.posterior import Posterior

CHAINS = 2  # the fewest whose means can be compared
BURN_IN = 5


def draws(
    posterior: Posterior, device: str, seed: int, smoothing: float, iterations: int
) -> Iterator[np.ndarray]:
    """`smoothing` is UGLA's beta, and `iterations` limits each least-squares solve."""
    np.random.seed(seed)  # noqa: NPY002, as CUQIpy draws from the global generator
    shape, data = posterior.y.shape, posterior.y.ravel().astype(np.float64)
    geometry = cuqi.geometry.Image2D(shape)
    identity = cuqi.model.LinearModel(
        lambda x: x, lambda y: y, range_geometry=geometry, domain_geometry=geometry
    )
    x = cuqi.distribution.LMRF(0, posterior.tv_scale, "neumann", geometry=geometry, name="x")
    y = cuqi.distribution.Gaussian(identity(x), posterior.sigma**2, name="y")
    target = cuqi.distribution.JointDistribution(x, y)(y=data)
    samplers = [
        cuqi.sampler.UGLA(target, data, maxit=iterations, beta=smoothing) for _ in range(CHAINS)
    ]
    for sampler in samplers:
        sampler.initialize()

    def advance(steps: int) -> np.ndarray:
        for sampler in samplers * steps:
            sampler.step()
        return np.reshape([sampler.current_point for sampler in samplers], (CHAINS, *shape))

    def run() -> Iterator[np.ndarray]:
        advance(BURN_IN)
        while True:
            yield advance(1)

    return run()

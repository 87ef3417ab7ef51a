"""The Gaussian factor has nothing to draw."""

from typing import NamedTuple

from numba import float32

from glmimaging.cpu.jit import helper
from glmimaging.cpu.latents.tile import FactorKernel, Tile


class NormalParameters(NamedTuple):
    precision: float = 1.0


@helper
def draw(parameters: NormalParameters, tile: Tile) -> float:
    u, energy = tile.u, float32(0)
    for i in range(len(u)):
        tile.precision[i] = parameters.precision
        energy += u[i] * u[i]
    return 0.5 * energy


KERNEL = FactorKernel(NormalParameters, lambda factor: (NormalParameters(), 0), draw)

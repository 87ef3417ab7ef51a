"""Inverse Gaussian precisions in closed form; see `factors.Laplace`."""

import math
from typing import NamedTuple

from numba import float32

from glmimaging.cpu.jit import helper
from glmimaging.cpu.latents.tile import FactorKernel, Tile
from glmimaging.cpu.random import LATENT_NORMAL, LATENT_UNIFORM, fill_normal, fill_uniform
from glmimaging.factors.base import MAX_PRECISION


class LaplaceParameters(NamedTuple):
    min_variance: float = 1 / MAX_PRECISION


@helper
def draw(parameters: LaplaceParameters, tile: Tile) -> float:
    u, normal, uniform = tile.u, tile.work[0], tile.work[1]
    fill_normal(normal, len(u), tile.source, LATENT_NORMAL, tile.start)
    fill_uniform(uniform, len(u), tile.source, LATENT_UNIFORM, tile.start)
    energy = float32(0)
    for i in range(len(u)):
        a = abs(u[i])
        h = float32(0.5) * normal[i] * normal[i]
        root = a + h + math.sqrt(h * (h + a + a)) + float32(parameters.min_variance)
        take_root = uniform[i] * (root + a) <= root
        tile.precision[i] = (float32(1) if take_root else root) / (root if take_root else a * a)
        energy += a
    return energy


KERNEL = FactorKernel(LaplaceParameters, lambda factor: (LaplaceParameters(), 2), draw)

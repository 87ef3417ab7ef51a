"""Inverse Gaussian precisions in closed form; see `factors.Laplace`."""

import math
from typing import NamedTuple

from numba import float32

from glmimaging.cpu.jit import helper, inline
from glmimaging.cpu.latents.tile import FactorKernel, Tile
from glmimaging.cpu.random import LATENT_NORMAL, LATENT_UNIFORM, fill_normal, fill_uniform
from glmimaging.factors.base import MAX_PRECISION


class LaplaceParameters(NamedTuple):
    """Only its type counts."""

    unused: int = 0


@inline
def draw_precision(size: float, normal: float, uniform: float) -> float:
    """Given the size of u and two random numbers."""
    return precision_from(size, float32(0.5) * normal * normal, uniform)


@inline
def precision_from(size: float, h: float, uniform: float) -> float:
    """The same, where h is half the square of the normal."""
    root = size + h + math.sqrt(h * (h + size + size)) + float32(1 / MAX_PRECISION)
    take_root = uniform * (root + size) <= root
    return (float32(1) if take_root else root) / (root if take_root else size * size)


@helper
def draw(parameters: LaplaceParameters, tile: Tile) -> float:
    u, normal, uniform = tile.u, tile.work[0], tile.work[1]
    fill_normal(normal, len(u), tile.source, LATENT_NORMAL, tile.start)
    fill_uniform(uniform, len(u), tile.source, LATENT_UNIFORM, tile.start)
    energy = float32(0)
    for i in range(len(u)):
        tile.precision[i] = draw_precision(abs(u[i]), normal[i], uniform[i])
        energy += abs(u[i])
    return energy


KERNEL = FactorKernel(LaplaceParameters, lambda factor: (LaplaceParameters(), 2), draw)

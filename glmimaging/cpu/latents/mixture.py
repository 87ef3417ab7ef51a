"""Categorical draws by the inverse CDF, with one tile's masses in cache."""

import math
from typing import NamedTuple

import numpy as np
from numba import float32, int32

from glmimaging.cpu.elementary import exp2, larger, log
from glmimaging.cpu.jit import helper
from glmimaging.cpu.latents.tile import FactorKernel, Tile
from glmimaging.cpu.random import LATENT_UNIFORM, fill_uniform
from glmimaging.factors import GaussianMixture


class MixtureParameters(NamedTuple):
    log2_heights: np.ndarray
    means: np.ndarray
    precisions: np.ndarray


def describe(factor: GaussianMixture) -> tuple[MixtureParameters, int]:
    log_heights, means, precisions = factor._components
    columns = (np.array(c, np.float32) for c in (log_heights / math.log(2), means, precisions))
    return MixtureParameters(*columns), 3 + len(means)


@helper
def draw(parameters: MixtureParameters, tile: Tile) -> float:
    u, (heights, means, precisions) = tile.u, parameters
    peak, threshold, cumulative = tile.work[0], tile.work[1], tile.work[2:]
    count = len(means)

    for i in range(len(u)):
        peak[i] = -math.inf
    for k in range(count):
        height, mean, rate = heights[k], means[k], precisions[k] * float32(0.5 / math.log(2))
        row = cumulative[k + 1]
        for i in range(len(u)):
            row[i] = height - rate * (u[i] - mean) * (u[i] - mean)
            peak[i] = larger(peak[i], row[i])
    for k in range(count):  # row 0 stays zero
        below, row = cumulative[k], cumulative[k + 1]
        for i in range(len(u)):
            row[i] = below[i] + exp2(row[i] - peak[i])

    fill_uniform(threshold, len(u), tile.source, LATENT_UNIFORM, tile.start)
    total, energy = cumulative[count], float32(0)
    for i in range(len(u)):
        threshold[i] *= total[i]
        energy -= log(total[i]) + peak[i] * float32(math.log(2))

    chosen = peak.view(np.int32)
    for i in range(len(u)):
        chosen[i] = 0
    for k in range(1, count):
        below = cumulative[k]
        for i in range(len(u)):
            chosen[i] += int32(below[i] < threshold[i])
    for i in range(len(u)):
        tile.precision[i] = precisions[np.uint32(chosen[i])]
        tile.mean[i] = means[np.uint32(chosen[i])]
    return energy


KERNEL = FactorKernel(MixtureParameters, describe, draw)

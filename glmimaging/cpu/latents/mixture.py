"""Categorical draws by the inverse CDF, with one tile's masses in cache."""

import math
from typing import NamedTuple

import numpy as np
from numba import float32

from glmimaging.cpu.elementary import exp2, larger, log
from glmimaging.cpu.jit import helper
from glmimaging.cpu.latents.tile import FactorKernel, Tile
from glmimaging.cpu.random import LATENT_UNIFORM, fill_uniform
from glmimaging.factors import GaussianMixture
from glmimaging.factors.mixture import standard_components


class MixtureParameters(NamedTuple):
    log2_heights: np.ndarray
    means: np.ndarray
    precisions: np.ndarray


def describe(factor: GaussianMixture) -> tuple[MixtureParameters, int]:
    log_heights, means, precisions = standard_components(factor)
    columns = (np.array(c, np.float32) for c in (log_heights / math.log(2), means, precisions))
    return MixtureParameters(*columns), 3 + len(means)


# Each pass over a component is a function of its own. Nested in the loop over components, LLVM
# checks for overlap across all rows at once, finds some, and falls back on scalar code.


@helper
def _log2_masses(
    u: np.ndarray,
    parameters: MixtureParameters,
    k: int,
    out: np.ndarray,
    peak: np.ndarray,
    new_peak: np.ndarray,
) -> None:
    """A maximum taken in place would become a masked store, which is slow on AMD's CPUs."""
    height, mean = parameters.log2_heights[k], parameters.means[k]
    rate = parameters.precisions[k] * float32(0.5 / math.log(2))
    for i in range(len(u)):
        out[i] = height - rate * (u[i] - mean) * (u[i] - mean)
        new_peak[i] = larger(out[i], peak[i])


@helper
def _cumulate(peak: np.ndarray, below: np.ndarray, row: np.ndarray) -> None:
    for i in range(len(peak)):
        row[i] = below[i] + exp2(row[i] - peak[i])


@helper
def _choose(
    threshold: np.ndarray, parameters: MixtureParameters, k: int, cumulative: np.ndarray, tile: Tile
) -> None:
    """Each threshold lies in just one component's span. Adding zeros spares a table look-up."""
    below, above = cumulative[k], cumulative[k + 1]
    mean, precision = parameters.means[k], parameters.precisions[k]
    for i in range(len(threshold)):
        is_chosen = (below[i] < threshold[i]) & (threshold[i] <= above[i])
        tile.precision[i] += precision if is_chosen else float32(0)
        tile.mean[i] += mean if is_chosen else float32(0)


@helper
def draw(parameters: MixtureParameters, tile: Tile) -> float:
    u, components = tile.u, len(parameters.means)
    peak, spare, cumulative = tile.work[0, : len(u)], tile.work[1, : len(u)], tile.work[2:]

    for i in range(len(u)):
        peak[i] = -math.inf
    for k in range(components):
        _log2_masses(u, parameters, k, cumulative[k + 1], peak, spare)
        peak, spare = spare, peak
    for k in range(components):  # row 0 stays zero
        _cumulate(peak, cumulative[k], cumulative[k + 1])

    threshold = spare  # a whole row of `work` lies behind it, for the few draws too many
    fill_uniform(threshold, len(u), tile.source, LATENT_UNIFORM, tile.start)
    total, energy = cumulative[components], float32(0)
    for i in range(len(u)):
        threshold[i] *= total[i]
        energy -= log(total[i]) + peak[i] * float32(math.log(2))

    tile.precision.fill(0)
    tile.mean.fill(0)
    for k in range(components):
        _choose(threshold, parameters, k, cumulative, tile)
    return energy


KERNEL = FactorKernel(MixtureParameters, describe, draw)

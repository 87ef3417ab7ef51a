"""The moments of `system/escapes.py`, a vector of pixels at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from glmimaging.cpu.jit import helper, inline
from glmimaging.cpu.pixels.lattice import Lattice
from glmimaging.cpu.pixels.passes import NORMALS, Averages, Chains, image_start
from glmimaging.cpu.simd import (
    WIDE_LANES,
    guess_inverse_root,
    larger,
    load_wide,
    splat_wide,
    store,
    whole_and_power,
)
from glmimaging.system.escapes import Escapes

BIAS = 127  # of a float32's exponent


class Gaussians(NamedTuple):
    """A sum of them, in tuples so that loops unroll. All are relative to the widest."""

    log2_heights: tuple[float, ...]  # plus `BIAS`
    rates: tuple[float, ...]  # how much quicker each log2 density falls with a square
    precisions: tuple[float, ...]
    widest_height: float
    widest_precision: float


class EscapeSums(NamedTuple):
    wide: Gaussians
    scales: np.ndarray  # the inverse scale of each of the lattice's edges
    diagonal: np.ndarray  # padded as `Chains.own` is
    averages: Averages
    every: int  # passes


def wide_gaussians(escapes: Escapes) -> Gaussians:
    heights, precisions = escapes.heights, escapes.precisions
    logs = BIAS + np.log2(np.maximum(heights / heights[0], 2.0**-60))
    rates = (precisions - precisions[0]) / (2 * math.log(2))
    others = (tuple(row[1:].astype(np.float32)) for row in (logs, rates, precisions))
    return Gaussians._make([*others, np.float32(heights[0]), np.float32(precisions[0])])


@inline
def _inverse_root(x: Any) -> Any:
    """Within two millionths."""
    guess = guess_inverse_root(x)
    error = 1 - x * guess * guess
    return guess + guess * error * (0.5 + error * (0.375 + error * 0.3125))


@inline
def _exp2(biased: Any) -> Any:
    """Of `biased` less `BIAS`, within 0.012%. It stops falling at 2**-40."""
    exponent = larger(biased, splat_wide(BIAS - 40))
    whole, power = whole_and_power(exponent)
    t = exponent - whole
    return power * (0.9999003 + t * (0.6963248 + t * (0.2246932 + t * 0.0789673)))


@inline
def _moments(
    wide: Gaussians, own: Any, force: Any, stiffness: Any, pull: Any, distance: Any, prior: Any
) -> tuple[Any, Any]:
    middle = pull / stiffness
    spread, slope = larger(distance - pull * middle, splat_wide(0)), force - own * middle
    total = _inverse_root(own + wide.widest_precision * stiffness)
    variance = total * total
    mean, loosest = variance * (force + wide.widest_precision * pull), slope * variance * stiffness
    here, first, second = splat_wide(1), total * mean, total * (mean * mean + variance)
    for k in range(len(wide.rates)):
        height, rate, precision = wide.log2_heights[k], wide.rates[k], wide.precisions[k]
        root = _inverse_root(own + precision * stiffness)
        variance = root * root
        mass = root * _exp2(height - rate * (spread + loosest * (slope * variance)))
        mean = variance * (force + precision * pull)
        here += _exp2(height - rate * distance)
        total += mass
        first += mass * mean
        second += mass * (mean * mean + variance)
    share = here / (prior * total)
    return share * first, share * second


@helper
def add_escapes(
    lattice: Lattice,
    chains: Chains,
    c: int,
    target: np.ndarray,
    products: np.ndarray,
    sums: EscapeSums,
) -> None:
    """For chain c, whose latents were drawn at this very x. `products` is B x."""
    x, at, scales = chains.x, image_start(lattice, chains.x, c), sums.scales
    firsts, seconds = chains.small[0], chains.small[1]
    densities, unscaled = chains.densities[c], 1 / splat_wide(sums.wide.widest_height)
    of_data, of_prior = chains.gains[c, 0] ** 2, chains.gains[c, 1] ** 2
    for begin in range(0, lattice.size, NORMALS):
        count, wanted, found = min(NORMALS, lattice.size - begin), target[begin:], products[begin:]
        for i in range(count):
            firsts[i] = of_data * (wanted[i] - found[i])
        for i in range(0, count, WIDE_LANES):
            place = begin + i
            here, prior = load_wide(x, at + place), unscaled
            stiffness, pull, distance = splat_wide(1e-20), splat_wide(0), splat_wide(0)
            for k in range(len(lattice.offsets)):
                offset, row = lattice.offsets[k], lattice.rows[k] + place
                for edge, other in ((row, place + offset), (row - offset, place - offset)):
                    scale, rise = load_wide(scales, edge), load_wide(x, at + other) - here
                    weight = of_prior * scale * scale
                    stiffness += weight
                    pull += weight * rise
                    distance += weight * rise * rise
                    prior *= load_wide(densities, edge)
            own = of_data * load_wide(sums.diagonal, lattice.slack + place)
            force = load_wide(firsts, i)
            first, second = _moments(sums.wide, own, force, stiffness, pull, distance, prior)
            store(firsts, i, first)
            store(seconds, i, second)

        own_x, centre = x[at + begin :], sums.averages.centre[c, begin:]
        means, squares = sums.averages.sums[c, begin:], sums.averages.squares[c, begin:]
        for i in range(count):
            shift = own_x[i] - centre[i]
            means[i] += shift + firsts[i]
            squares[i] += shift * (shift + firsts[i] + firsts[i]) + seconds[i]

"""The move of system/restricted_move.py, which passes take under bounds and counts."""

from typing import NamedTuple

import triton
import triton.language as tl
from torch import Tensor

from glmimaging.system import restricted_move
from glmimaging.triton.random import uniforms

TINY = tl.constexpr(restricted_move.TINY)
FARTHEST = tl.constexpr(restricted_move.FARTHEST)
INVERSE_SQUARED_SCALE = tl.constexpr(restricted_move.LOGISTIC_SCALE**-2)


class Move(NamedTuple):
    """The first arguments of a pass under bounds or counts."""

    x: Tensor
    own: Tensor
    linear: Tensor
    powers: Tensor
    pedestal: Tensor
    fresh: float
    low: float
    high: float


@triton.jit
def proposal(
    force: tl.tensor,
    precision: tl.tensor,
    power: tl.tensor,
    level: tl.tensor,
    down: tl.tensor,
    up: tl.tensor,
) -> tuple[tl.tensor, ...]:
    """The logistic's centre and scale."""
    power, variance = tl.maximum(power, 0.0), 1 / precision
    half, middle = (precision * level - force) / 2, (precision * level + force) / 2
    sizes = tl.sqrt(middle * middle + precision * power) + tl.abs(half)
    mode = tl.where(half > 0, (force * level + power) / (sizes + TINY), sizes * variance)
    height = tl.maximum(level + mode, TINY)
    width = precision * height * height + power + TINY
    mode += tl.minimum(power * height / (width * width), tl.sqrt(variance)) / 2
    centre = tl.minimum(tl.maximum(tl.where(power > 0, mode, force * variance), down), up)

    inverse = 1 / tl.maximum(level + centre, TINY)
    slope = force - precision * centre + power * inverse
    curvature = precision + power * inverse * inverse
    rate = tl.sqrt(slope * slope + curvature * INVERSE_SQUARED_SCALE)
    return centre, tl.minimum(1 / rate, up - down)


@triton.jit
def tail(scales: tl.tensor) -> tl.tensor:
    return 1 / (1 + tl.exp(tl.minimum(tl.maximum(scales, -FARTHEST), FARTHEST)))


@triton.jit
def propose(
    centre: tl.tensor, scale: tl.tensor, down: tl.tensor, up: tl.tensor, quantile: tl.tensor
) -> tuple[tl.tensor, ...]:
    """The change, and the ratio of the proposal's densities. A `quantile` of 1 or more reflects."""
    cut_below, cut_above = tail((centre - down) / scale), tail((up - centre) / scale)
    below, above, mass = tail(centre / scale), tail(-centre / scale), 1 - cut_below - cut_above
    to_below = tl.where(quantile < 1, quantile * mass, tl.maximum(above - cut_above, 0.0))
    to_above = tl.where(quantile < 1, (1 - quantile) * mass, tl.maximum(below - cut_below, 0.0))
    to_below, to_above = cut_below + to_below, cut_above + to_above
    step = tl.minimum(tl.maximum(centre + scale * tl.log(to_below / to_above), down), up)
    return step, (to_below * to_above) / (below * above)


@triton.jit
def move(
    place: tl.tensor,
    mask: tl.tensor,
    here: tl.tensor,
    force: tl.tensor,
    precision: tl.tensor,
    power: tl.tensor,
    level: tl.tensor,
    fresh: tl.tensor,
    low: tl.tensor,
    high: tl.tensor,
    seed: tl.tensor,
    counter: tl.tuple,
) -> None:
    """Store the proposals that are accepted."""
    draws = uniforms(seed, counter, 0)
    quantile = tl.where(draws[0] < fresh, draws[2], 1.0)
    centre, scale = proposal(force, precision, power, level, low - here, high - here)
    step, odds = propose(centre, scale, low - here, high - here, quantile)
    growth = tl.minimum(tl.maximum(step / tl.maximum(level, TINY), -1 + 1e-7), 1 / TINY)
    total = 1 + growth
    log_growth = tl.log(total) + (growth - (total - 1)) / total  # which undoes the rounding
    gain = step * (force - precision * step / 2) + power * log_growth
    moved = tl.minimum(tl.maximum(here + step, low), high)
    tl.store(place, moved, mask & (tl.log(odds * draws[1]) < gain))

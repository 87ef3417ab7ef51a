"""The move under bounds and counts (system/restricted_move.py), for a prior on differences."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from glmimaging.system import restricted_move
from glmimaging.system.data_side import Quadratic
from glmimaging.system.restricted_updates import ColouredChains
from glmimaging.system.stream import PERTURBATION, Stream
from glmimaging.triton.launch import kernel, my_share
from glmimaging.triton.pixel_updates import TritonPixelUpdates, add_neighbours
from glmimaging.triton.random import counter_of, source_of, uniforms

TINY = tl.constexpr(restricted_move.TINY)
FARTHEST = tl.constexpr(restricted_move.FARTHEST)
INVERSE_SQUARED_SCALE = tl.constexpr(restricted_move.LOGISTIC_SCALE**-2)
NO_BOUND = 1e30  # finite, so that the kernel never meets infinity less infinity


class TritonChains(ColouredChains):
    updates: TritonPixelUpdates

    def move_colours(self, data: Quadratic, powers: Tensor, fresh: float, stream: Stream) -> None:
        x, stencil, (low, high, *_) = self.x, self.updates.stencil, self.restriction
        launch, source = stencil.launcher(len(x)), source_of(stream, 0, PERTURBATION)
        batches = (each.expand_as(x) for each in (data.own, data.linear, powers))
        inputs = *batches, self.pedestal, self.weights, self.updates.colours.like(x)
        packed = [tensor.to(torch.float32).contiguous() for tensor in inputs]
        numbers = float(fresh), max(low, -NO_BOUND), min(high, NO_BOUND)
        for colour in range(self.updates.n_colours):
            launch(move_colour, x, *packed, float(colour), *numbers, *source, *stencil.arguments)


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


@kernel
def move_colour(
    x: tl.tensor,
    own: tl.tensor,
    linear: tl.tensor,
    powers: tl.tensor,
    pedestal: tl.tensor,
    weights: tl.tensor,
    colours: tl.tensor,
    colour: tl.float32,
    fresh: tl.float32,
    low: tl.float32,
    high: tl.float32,
    seed: tl.int64,
    lane: tl.int64,
    first_chain: tl.int64,
    sweep: tl.int64,
    borders: tl.tensor,
    steps: tl.tensor,
    directions: tl.int32,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """In place, as `update_colour` is."""
    chain, offsets, first, stride = my_share(CHAINS, BLOCK)
    for start in range(first, size, stride):
        pixel = start + offsets
        is_due = tl.load(colours + pixel, pixel < size, -1.0) == colour
        mask, at = (chain < chains) & is_due, chain * size + pixel
        here, precision = tl.load(x + at, mask, 0.0), tl.load(own + at, mask, 1.0)
        force = tl.load(linear + at, mask, 0.0) - precision * here
        force, precision = add_neighbours(
            force, precision, here, x, weights, chain, pixel, mask, borders, steps, directions, size
        )
        power, level = (
            tl.load(powers + at, mask, 0.0),
            here + tl.load(pedestal + pixel, is_due, 0.0),
        )

        draws = uniforms(seed, counter_of(pixel, lane, first_chain + chain, sweep), 0)
        quantile = tl.where(draws[0] < fresh, draws[2], 1.0)
        centre, scale = proposal(force, precision, power, level, low - here, high - here)
        step, odds = propose(centre, scale, low - here, high - here, quantile)
        growth = tl.minimum(tl.maximum(step / tl.maximum(level, TINY), -1 + 1e-7), 1 / TINY)
        total = 1 + growth
        log_growth = tl.log(total) + (growth - (total - 1)) / total  # which undoes the rounding
        gain = step * (force - precision * step / 2) + power * log_growth
        moved = tl.minimum(tl.maximum(here + step, low), high)
        tl.store(x + at, moved, mask & (tl.log(odds * draws[1]) < gain))

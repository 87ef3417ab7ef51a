"""The moments of `system/escapes.py`, whose plain code this kernel follows line by line."""

import triton
import triton.language as tl

from glmimaging.triton.launch import kernel, my_share
from glmimaging.triton.stencil import neighbours
from glmimaging.triton.tables import gathered


@triton.jit
def _density(gaussians: tl.tensor, count: tl.tensor, square: tl.tensor) -> tl.tensor:
    """Relative to the widest's shape. `gaussians` has a row of heights and one of precisions."""
    total = tl.full(square.shape, 0.0, tl.float32)
    for k in range(count):
        rate = (tl.load(gaussians + count + k) - tl.load(gaussians + count)) / 2
        total += tl.load(gaussians + k) * tl.exp(-rate * square)
    return total


@kernel
def add_escapes(
    sums: tl.tensor,
    squares: tl.tensor,
    centre: tl.tensor,
    x: tl.tensor,
    gains: tl.tensor,
    scales: tl.tensor,
    scale_stride: tl.int64,
    wide: tl.tensor,
    n_wide: tl.int32,
    mixture: tl.tensor,
    n_components: tl.int32,
    diagonal: tl.tensor,
    target: tl.tensor,
    source: tl.tensor,
    source_size: tl.int64,
    table: tl.tensor,
    values: tl.tensor,
    SPAN: tl.constexpr,
    borders: tl.tensor,
    steps: tl.tensor,
    directions: tl.int32,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    chain, offsets, begin, step = my_share(CHAINS, BLOCK)
    of_data = tl.load(gains + 2 * chain, chain < chains, 1.0)
    of_prior, base = tl.load(gains + 2 * chain + 1, chain < chains, 1.0), chain * size
    zero, widest = tl.full((CHAINS, BLOCK), 0.0, tl.float32), tl.load(wide + n_wide)
    for start in range(begin, size, step):
        pixel = start + offsets
        inside = pixel < size
        mask, border = (chain < chains) & inside, tl.load(borders + pixel, inside, 0)
        here = tl.load(x + base + pixel, mask, 0.0)
        product = gathered(source + chain * source_size, table, values, pixel, inside, mask, SPAN)
        force = of_data * of_data * (tl.load(target + pixel, inside, 0.0) - product)
        own = of_data * of_data * tl.load(diagonal + pixel, inside, 1.0)

        stiffness, pull, distance, prior = zero, zero, zero, zero + 1
        for direction in range(directions):
            before, after = neighbours(pixel, border, steps, direction)
            for side in tl.static_range(2):
                other, edge = (before, before) if side == 0 else (after, pixel)
                place, exists = (direction * size + edge) * scale_stride, inside & (other != pixel)
                scale = of_prior * tl.load(scales + place, exists, 0.0)
                u = scale * (tl.load(x + base + other, mask, 0.0) - here)
                stiffness += scale * scale
                pull += scale * u
                distance += u * u
                prior *= _density(mixture, n_components, u * u)

        middle = pull / (stiffness + 1e-30)
        spread, slope = tl.maximum(distance - pull * middle, 0.0), force - own * middle
        loosest = slope / (own + widest * stiffness) * stiffness
        total, first, second = zero, zero, zero
        for k in range(n_wide):
            precision = tl.load(wide + n_wide + k)
            variance = 1 / (own + precision * stiffness)
            misfit = spread + loosest * (slope * variance)
            mass = tl.load(wide + k) * tl.exp((widest - precision) / 2 * misfit) * tl.sqrt(variance)
            mean = variance * (force + precision * pull)
            total += mass
            first += mass * mean
            second += mass * (mean * mean + variance)
        share = _density(wide, n_wide, distance) / prior / total

        at = base + pixel
        shift = here - tl.load(centre + at, mask, 0.0)
        square = shift * (shift + 2 * share * first) + share * second
        tl.store(sums + at, tl.load(sums + at, mask, 0.0) + (shift + share * first), mask)
        tl.store(squares + at, tl.load(squares + at, mask, 0.0) + square, mask)

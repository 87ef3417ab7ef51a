"""The kernels that turn passes and draws into moments."""

import triton.language as tl

from glmimaging.triton.launch import kernel, my_share
from glmimaging.triton.stencil import neighbours
from glmimaging.triton.tables import gathered


@kernel
def finish_averages(
    sums: tl.tensor,
    squares: tl.tensor,
    centre: tl.tensor,
    share: tl.float32,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """Turn the sums of 1 / `share` passes into a mean and a variance."""
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    for start in range(first, size, step):
        mask, at = (chain < chains) & (start + offsets < size), chain * size + start + offsets
        shift = share * tl.load(sums + at, mask, 0.0)
        tl.store(squares + at, share * tl.load(squares + at, mask, 0.0) - shift * shift, mask)
        tl.store(sums + at, tl.load(centre + at, mask, 0.0) + shift, mask)


@kernel
def accumulate(
    sums: tl.tensor,
    squares: tl.tensor,
    x: tl.tensor,
    centre: tl.tensor,
    variance: tl.tensor,
    has_variance: tl.int32,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """`ChainArrays.accumulate`, in the precision of `sums`."""
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    for start in range(first, size, step):
        mask, at = (chain < chains) & (start + offsets < size), chain * size + start + offsets
        total = tl.load(sums + at, mask, 0.0)
        deviation = tl.load(x + at, mask, 0.0).to(total.dtype) - tl.load(centre + at, mask, 0.0)
        second = deviation * deviation + tl.load(variance + at, mask & (has_variance != 0), 0.0)
        tl.store(sums + at, total + deviation, mask)
        tl.store(squares + at, tl.load(squares + at, mask, 0.0) + second, mask)


@kernel
def visit(
    states: tl.tensor,
    gradients: tl.tensor,
    number: tl.int64,
    x: tl.tensor,
    gains: tl.tensor,
    scales: tl.tensor,
    scale_stride: tl.int64,
    own: tl.tensor,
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
    """Record x and the gradient of its energy under TV. With no `table`, B is diag(own)."""
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    of_data = tl.load(gains + 2 * chain, chain < chains, 0.0)
    of_prior, base = tl.load(gains + 2 * chain + 1, chain < chains, 0.0), chain * size
    for start in range(first, size, step):
        pixel = start + offsets
        inside = pixel < size
        mask, border = (chain < chains) & inside, tl.load(borders + pixel, inside, 0)
        here = tl.load(x + base + pixel, mask, 0.0)
        if table is None:
            product = tl.load(own + pixel, inside, 0.0) * here
        else:
            rows = source + chain * source_size
            product = gathered(rows, table, values, pixel, inside, mask, SPAN)
        gradient = of_data * of_data * (product - tl.load(target + pixel, inside, 0.0))
        for direction in range(directions):
            before, after = neighbours(pixel, border, steps, direction)
            for side in tl.static_range(2):
                other, edge = (before, before) if side == 0 else (after, pixel)
                scale = tl.load(scales + (direction * size + edge) * scale_stride, inside, 0.0)
                rise = here - tl.load(x + base + other, mask, 0.0)
                gradient += of_prior * tl.where(rise > 0, scale, tl.where(rise < 0, -scale, 0.0))
        at = number * chains * size + base + pixel
        tl.store(states + at, here, mask)
        tl.store(gradients + at, gradient, mask)

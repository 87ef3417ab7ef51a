"""Pixel updates for a prior on differences: one launch for each colour, and no sum over a chain."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from glmimaging.system.backend import Backend
from glmimaging.system.local import LocalModel
from glmimaging.system.pixel_updates import ColouredUpdates, Pass
from glmimaging.system.stream import PERTURBATION, Stream
from glmimaging.triton.launch import kernel, my_share
from glmimaging.triton.random import counter_of, normal_from, source_of, uniforms
from glmimaging.triton.stencil import Stencil, neighbours


class TritonPixelUpdates(ColouredUpdates):
    def __init__(self, backend: Backend, model: LocalModel, stencil: Stencil) -> None:
        super().__init__(backend, model)
        self.stencil = stencil

    def update_pixels(self, x: Tensor, given: Pass, relaxation: float, stream: Stream) -> None:
        launch, source = self.stencil.launcher(len(x)), source_of(stream, 0, PERTURBATION)
        inputs = (
            given.centre,
            given.own.expand_as(x),
            given.linear,
            given.weights,
            self.colours.like(x),
        )
        packed = [tensor.to(torch.float32).contiguous() for tensor in inputs]
        for colour in range(self.n_colours):
            arguments = *packed, float(colour), float(relaxation), *source
            launch(
                update_colour, x, given.sums[0], given.sums[1], *arguments, *self.stencil.arguments
            )


@triton.jit
def add_neighbours(
    force: tl.tensor,
    precision: tl.tensor,
    here: tl.tensor,
    x: tl.tensor,
    weights: tl.tensor,
    chain: tl.tensor,
    pixel: tl.tensor,
    mask: tl.tensor,
    borders: tl.tensor,
    steps: tl.tensor,
    directions: tl.tensor,
    size: tl.tensor,
) -> tuple[tl.tensor, ...]:
    """`force` and `precision` with the prior's parts, for pixels whose values are `here`."""
    base, border = chain * size, tl.load(borders + pixel, pixel < size, 0)
    for direction in range(directions):
        before, after = neighbours(pixel, border, steps, direction)
        row = weights + (chain * directions + direction) * size
        earlier = tl.load(row + before, mask & (before != pixel), 0.0)
        later = tl.load(row + pixel, mask & (after != pixel), 0.0)
        force += earlier * (tl.load(x + base + before, mask, 0.0) - here)
        force += later * (tl.load(x + base + after, mask, 0.0) - here)
        precision += earlier + later
    return force, precision


@kernel
def update_colour(
    x: tl.tensor,
    sums: tl.tensor,
    squares: tl.tensor,
    centre: tl.tensor,
    own: tl.tensor,
    linear: tl.tensor,
    weights: tl.tensor,
    colours: tl.tensor,
    colour: tl.float32,
    relaxation: tl.float32,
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
    """In place: it writes the pixels of one colour, and reads only their neighbours besides."""
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    for start in range(first, size, step):
        pixel = start + offsets
        is_due = tl.load(colours + pixel, pixel < size, -1.0) == colour
        mask, at = (chain < chains) & is_due, chain * size + pixel
        here, precision = tl.load(x + at, mask, 0.0), tl.load(own + at, mask, 1.0)
        force = tl.load(linear + at, mask, 0.0) - precision * here
        force, precision = add_neighbours(
            force, precision, here, x, weights, chain, pixel, mask, borders, steps, directions, size
        )

        variance = 1 / precision
        draws = uniforms(seed, counter_of(pixel, lane, first_chain + chain, sweep), 0)
        noise = tl.sqrt((1 - relaxation * relaxation) * variance) * normal_from(draws[0], draws[1])
        tl.store(x + at, here + (1 - relaxation) * variance * force + noise, mask)
        shift = (here - tl.load(centre + at, mask, 0.0)) + variance * force
        tl.store(sums + at, tl.load(sums + at, mask, 0.0) + shift, mask)
        tl.store(squares + at, tl.load(squares + at, mask, 0.0) + shift * shift + variance, mask)

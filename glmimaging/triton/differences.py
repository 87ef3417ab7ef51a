"""Passes under a prior on differences: one launch for each colour."""

import numpy as np
import triton
import triton.language as tl
from torch import Tensor

from glmimaging.system.local import LocalModel
from glmimaging.system.pixel_updates import colouring
from glmimaging.triton.conditionals import Pass, Pull, redraw, reflect_pull
from glmimaging.triton.latents import Given, latent_sampler
from glmimaging.triton.launch import Launcher, kernel, my_share, new, upload
from glmimaging.triton.random import Source, counter_of
from glmimaging.triton.restricted_move import Move, move
from glmimaging.triton.stencil import Stencil, neighbours, take_differences
from glmimaging.triton.tables import SPAN_SIDE_BY_SIDE


class DifferencePasses:
    def __init__(self, model: LocalModel, stencil: Stencil) -> None:
        self.stencil, colours = stencil, colouring(model)
        self._colours = upload(colours.astype(np.uint8), stencil.device)
        self._n_colours = int(colours.max()) + 1
        self._sampler = latent_sampler(model.priors, 1, stencil.device)
        self.is_recordable = self._sampler.is_recordable
        self.values_held = 3 * len(stencil.axes) * colours.size

    def new_room(self, chains: int) -> tuple:
        drawn = self._sampler.new_room(chains)
        return new(self.stencil.device, *drawn.precision.shape), drawn

    def draw(self, room: tuple, x: Tensor, given: Given) -> list[Tensor]:
        edges, drawn = room
        self.stencil.launcher(len(x))(take_differences, edges, x, *self.stencil.arguments)
        self._sampler.draw(drawn, edges, given)
        return [drawn.energy]

    def update(self, room: tuple, given: Pass, source: Source, pull: Pull | None) -> None:
        if pull:
            x, span = given.x, SPAN_SIDE_BY_SIDE
            launch = Launcher(len(x), pull.last.size, x.device, depth=span)
            launch(reflect_pull, given.linear, x, given.own, *pull.arguments(False), span)
        self._each_colour(update_colour, room, *given, *source)

    def move(self, room: tuple, given: Move, source: Source) -> None:
        self._each_colour(move_colour, room, *given, *source)

    def _each_colour(self, function: object, room: tuple, x: Tensor, *arguments: object) -> None:
        launch, prior = self.stencil.launcher(len(x)), (room[1].precision, self._colours)
        for colour in range(self._n_colours):
            launch(function, x, *arguments, *prior, colour, *self.stencil.arguments)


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
    averages: tl.int32,
    own: tl.tensor,
    own_stride: tl.int64,
    linear: tl.tensor,
    linear_stride: tl.int64,
    data_squares: tl.tensor,
    relaxations: tl.tensor,
    turn: tl.int64,
    seed: tl.int64,
    lane: tl.int64,
    clock: tl.tensor,
    weights: tl.tensor,
    colours: tl.tensor,
    colour: tl.int32,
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
    square, relaxation = (
        tl.load(data_squares + chain, chain < chains, 1.0),
        tl.load(relaxations + turn),
    )
    for start in range(first, size, step):
        pixel = start + offsets
        is_due = (pixel < size) & (tl.load(colours + pixel, pixel < size, 0).to(tl.int32) == colour)
        mask, at = (chain < chains) & is_due, chain * size + pixel
        here = tl.load(x + at, mask, 0.0)
        precision = square * tl.load(own + chain * own_stride + pixel, mask, 1.0)
        force = (
            square * tl.load(linear + chain * linear_stride + pixel, mask, 0.0) - precision * here
        )
        force, precision = add_neighbours(
            force, precision, here, x, weights, chain, pixel, mask, borders, steps, directions, size
        )
        arrays, counter = (x, sums, squares, centre), counter_of(pixel, lane, chain, clock)
        redraw(arrays, averages, at, mask, here, force, precision, relaxation, seed, counter)


@kernel
def move_colour(
    x: tl.tensor,
    own: tl.tensor,
    linear: tl.tensor,
    powers: tl.tensor,
    pedestal: tl.tensor,
    fresh: tl.float32,
    low: tl.float32,
    high: tl.float32,
    seed: tl.int64,
    lane: tl.int64,
    clock: tl.tensor,
    weights: tl.tensor,
    colours: tl.tensor,
    colour: tl.int32,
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
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    for start in range(first, size, step):
        pixel = start + offsets
        is_due = (pixel < size) & (tl.load(colours + pixel, pixel < size, 0).to(tl.int32) == colour)
        mask, at = (chain < chains) & is_due, chain * size + pixel
        here, precision = tl.load(x + at, mask, 0.0), tl.load(own + at, mask, 1.0)
        force = tl.load(linear + at, mask, 0.0) - precision * here
        force, precision = add_neighbours(
            force, precision, here, x, weights, chain, pixel, mask, borders, steps, directions, size
        )
        power, counter = tl.load(powers + at, mask, 0.0), counter_of(pixel, lane, chain, clock)
        level = here + tl.load(pedestal + pixel, is_due, 0.0)
        move(x + at, mask, here, force, precision, power, level, fresh, low, high, seed, counter)

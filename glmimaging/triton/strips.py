"""Passes under a prior on filters or patches: two launches, however many colours it needs.

The image is cut into strips that are thicker than any link is long. One launch takes the even
strips and the next the odd ones. A strip belongs to one program, which goes through its colours in
turn, and whose threads wait for each other in between.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from glmimaging.system.local import LocalModel
from glmimaging.system.pixel_updates import colouring
from glmimaging.system.terms import Coupling
from glmimaging.triton.conditionals import NO_PULL, Pass, Pull, redraw, reflected_pull
from glmimaging.triton.filters import FilterLatents
from glmimaging.triton.latents import Given
from glmimaging.triton.launch import Launcher, kernel, my_share, new, upload
from glmimaging.triton.patches import PatchLatents
from glmimaging.triton.random import Source, counter_of
from glmimaging.triton.restricted_move import Move, move
from glmimaging.triton.tables import COUNT, SPAN, Table, entries_of, gathered, rows_of
from glmimaging.triton.windows import PIXELS_ON_GPU


class Room(NamedTuple):
    weights: Tensor  # (chains, pixels, slots)
    of_latents: list[tuple]


class StripPasses:
    def __init__(self, model: LocalModel, device: torch.device) -> None:
        self._device, priors = device, model.priors
        self._latents: list[Any]
        if priors[0].coupling is Coupling.PATCHES:
            self._latents = [PatchLatents(t, index, device) for index, t in enumerate(priors, 1)]
        else:
            self._latents = [FilterLatents(priors, 1, device)]
        lines = zip(*(each.windows.neighbours for each in self._latents), strict=True)
        self._neighbours = Table([np.hstack(each) for each in lines], device)
        self.is_recordable = all(each.is_recordable for each in self._latents)
        self.values_held = sum(each.values_held for each in self._latents)
        self.values_held += self._neighbours.size * self._neighbours.count

        self.colours = colouring(model).ravel()
        self.strips, self.phases = self._cut()
        self._n_colours, self._n_phases = int(self.colours.max()) + 1, int(self.phases.max()) + 1
        self._most_at_once = int(np.bincount(self.colours * 2 + self.phases).max())
        self._n_strips = int(self.strips.max()) + 1
        self._orders: dict[int, tuple[Tensor, Tensor]] = {}

    def _cut(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's strip among those of its phase, and its phase."""
        by_axis = list(zip(*(each.lines for each in self._latents), strict=True))
        lengths = np.array([lines[0].length for lines in by_axis])
        spans = [max((each.width - 1) * each.dilation + 1 for each in lines) for lines in by_axis]
        pairs = lengths // spans // 2  # an even number of strips also suits a border that wraps
        axis, shape = int(pairs.argmax()), (self.colours.size // lengths.prod(), *lengths)
        plane, *places = np.indices(shape, sparse=True)
        pair, phase = np.divmod(places[axis] * 2 * pairs[axis] // lengths[axis], 2)
        strips = plane * max(1, pairs[axis]) + pair
        return np.broadcast_to(strips, shape).ravel(), np.broadcast_to(phase, shape).ravel()

    def new_room(self, chains: int) -> Room:
        weights = new(self._device, chains, self._neighbours.size, self._neighbours.count)
        return Room(weights, [each.new_room(chains) for each in self._latents])

    def draw(self, room: Room, x: Tensor, given: Given) -> list[Tensor]:
        energies, slot = [], 0
        for latents, own in zip(self._latents, room.of_latents, strict=True):
            energies.append(latents.draw(own, x, given, room.weights, slot))
            slot += latents.windows.slots
        return energies

    def update(self, room: Room, given: Pass, source: Source, pull: Pull | None) -> None:
        of_pull = pull.arguments(True) if pull else NO_PULL
        self._each_phase(update_strips, room, *given, *source, *of_pull)

    def move(self, room: Room, given: Move, source: Source) -> None:
        self._each_phase(move_strips, room, *given, *source)

    def _each_phase(self, function: object, room: Room, *arguments: object) -> None:
        chains, size, _ = room.weights.shape
        shares = {"at_once": self._most_at_once, "pieces": self._n_strips}
        launch = Launcher(chains, size, self._device, PIXELS_ON_GPU, SPAN, **shares)
        prior = room.weights, self._neighbours.scattered, *self._order(launch.parts)
        for phase in range(self._n_phases):
            launch(function, *arguments, *prior, phase, self._n_colours, SPAN)

    def _order(self, programs: int) -> tuple[Tensor, Tensor]:
        """The pixels by phase, program and colour, and where each such group starts."""
        if programs not in self._orders:
            groups = (self.phases * programs + self.strips % programs) * self._n_colours
            groups = groups + self.colours
            counts = np.bincount(groups, minlength=self._n_phases * programs * self._n_colours)
            order, starts = np.argsort(groups, stable=True), np.cumsum(np.append(0, counts))
            self._orders[programs] = upload(order, self._device), upload(starts, self._device)
        return self._orders[programs]


@triton.jit
def of_links(
    x: tl.tensor,
    weights: tl.tensor,
    neighbours: tl.tensor,
    base: tl.tensor,
    pixel: tl.tensor,
    inside: tl.tensor,
    mask: tl.tensor,
    here: tl.tensor,
    SPAN: tl.constexpr,
) -> tuple[tl.tensor, ...]:
    """The prior's force and precision, for pixels whose values are `here`."""
    rows, slots = rows_of(neighbours, pixel), tl.load(neighbours + COUNT)
    own, image = (weights + (base + pixel) * slots)[:, :, None], (x + base)[:, :, None]
    force = tl.full((mask.shape[0], mask.shape[1], SPAN), 0.0, tl.float32)
    precision = force
    for first in range(0, slots, SPAN):
        slot = first + tl.arange(0, SPAN)[None, None, :]
        other, _, exists = entries_of(neighbours, rows, slot, inside)
        is_link = exists & (other != pixel[:, :, None]) & mask[:, :, None]
        weight = tl.load(own + slot, is_link, 0.0)
        # Differences first: the weights span many decades.
        force += weight * (tl.load(image + other, is_link, 0.0) - here[:, :, None])
        precision += weight
    return tl.sum(force, axis=2), tl.sum(precision, axis=2)


@kernel
def update_strips(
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
    target: tl.tensor,
    carries: tl.tensor,
    source: tl.tensor,
    source_size: tl.int64,
    table: tl.tensor,
    values: tl.tensor,
    weights: tl.tensor,
    neighbours: tl.tensor,
    order: tl.tensor,
    starts: tl.tensor,
    phase: tl.int64,
    colours: tl.int32,
    SPAN: tl.constexpr,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """In place. With a `table`, each pixel's pull is reflected just before the pixel moves."""
    chain, offsets, _first, _step = my_share(CHAINS, BLOCK)
    square, relaxation = (
        tl.load(data_squares + chain, chain < chains, 1.0),
        tl.load(relaxations + turn),
    )
    starts += (phase * tl.num_programs(1) + tl.program_id(1)) * colours
    base = chain * size
    for colour in range(colours):
        end = tl.load(starts + colour + 1)
        for start in range(tl.load(starts + colour), end, BLOCK):
            inside = start + offsets < end
            pixel, mask = tl.load(order + start + offsets, inside, 0), (chain < chains) & inside
            here, place = (
                tl.load(x + base + pixel, mask, 0.0),
                linear + chain * linear_stride + pixel,
            )
            diagonal, pull = (
                tl.load(own + chain * own_stride + pixel, mask, 1.0),
                tl.load(place, mask, 0.0),
            )
            if table is not None:
                rows = source + chain * source_size
                product = gathered(rows, table, values, pixel, inside, mask, SPAN)
                of_data = tl.load(target + pixel, inside, 0.0) - product
                carry = tl.load(carries + chain, chain < chains, 0.0)
                pull = reflected_pull(pull, diagonal * here, of_data, carry)
            force, precision = of_links(
                x, weights, neighbours, base, pixel, inside, mask, here, SPAN
            )
            force += square * (pull - diagonal * here)
            precision += square * diagonal

            tl.debug_barrier()  # several threads read each pixel, and one of them writes it
            if table is not None:
                tl.store(place, pull, mask)
            arrays, counter = (x, sums, squares, centre), counter_of(pixel, lane, chain, clock)
            at = base + pixel
            redraw(arrays, averages, at, mask, here, force, precision, relaxation, seed, counter)
        tl.debug_barrier()


@kernel
def move_strips(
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
    neighbours: tl.tensor,
    order: tl.tensor,
    starts: tl.tensor,
    phase: tl.int64,
    colours: tl.int32,
    SPAN: tl.constexpr,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """In place, as `update_strips` is."""
    chain, offsets, _first, _step = my_share(CHAINS, BLOCK)
    starts += (phase * tl.num_programs(1) + tl.program_id(1)) * colours
    base = chain * size
    for colour in range(colours):
        end = tl.load(starts + colour + 1)
        for start in range(tl.load(starts + colour), end, BLOCK):
            inside = start + offsets < end
            pixel, mask = tl.load(order + start + offsets, inside, 0), (chain < chains) & inside
            at = base + pixel
            here, diagonal = tl.load(x + at, mask, 0.0), tl.load(own + at, mask, 1.0)
            force, precision = of_links(
                x, weights, neighbours, base, pixel, inside, mask, here, SPAN
            )
            force += tl.load(linear + at, mask, 0.0) - diagonal * here
            precision += diagonal

            tl.debug_barrier()
            power, counter = tl.load(powers + at, mask, 0.0), counter_of(pixel, lane, chain, clock)
            level = here + tl.load(pedestal + pixel, inside, 0.0)
            move(
                x + at, mask, here, force, precision, power, level, fresh, low, high, seed, counter
            )
        tl.debug_barrier()

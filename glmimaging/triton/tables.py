"""Sparse linear maps whose index arithmetic separates along the axes.

Blur, filter banks, patches and back-projection all read, for each element of their output, a few
*places* of their input, and weight each by a value of some *kind*. Both numbers are sums of one
part for each axis. So a table holds the parts, which deal with every boundary and stride, and takes
memory in proportion to an image's side and not its area.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from glmimaging._base.arrays import Shape
from glmimaging.triton.launch import IS_INTERPRETED, Launcher, kernel, my_share, upload

KIND_BITS = tl.constexpr(27)  # the low ones of an entry; the others hold its place
ABSENT = tl.constexpr(-(2**61))  # a sum with this stays negative
HEIGHT, WIDTH, COUNT, ELEMENT_STEP, ENTRY_STEP, HEADER = map(tl.constexpr, range(6))
# Entries that a kernel reads at a time, for elements that lie scattered or side by side.
SPAN = 16
SPAN_SIDE_BY_SIDE = SPAN if IS_INTERPRETED else 1


class Axis(NamedTuple):
    """Both are (the output's length, entries). A negative place stands for no entry."""

    places: np.ndarray
    kinds: np.ndarray

    def transposed(self, length: int) -> "Axis":
        """For each of the input's `length` places, the outputs that read it."""
        outputs, entries = np.nonzero(self.places >= 0)
        return listed(self.places[outputs, entries], outputs, self.kinds[outputs, entries], length)


def listed(outputs: np.ndarray, places: np.ndarray, kinds: np.ndarray, length: int) -> Axis:
    """From a list of all its entries."""
    order = np.argsort(outputs, stable=True)
    outputs = outputs[order]
    ranks = np.arange(len(order)) - np.searchsorted(outputs, outputs)
    shape = length, ranks.max(initial=0) + 1
    axis = Axis(np.full(shape, -1), np.zeros(shape, np.int64))
    axis.places[outputs, ranks], axis.kinds[outputs, ranks] = places[order], kinds[order]
    return axis


def sliding(sources: np.ndarray, width: int, stride: int = 1, dilation: int = 1) -> Axis:
    """Windows over the places `sources`. Each tap is a kind."""
    windows = np.lib.stride_tricks.sliding_window_view(sources, (width - 1) * dilation + 1)
    places = windows[::stride, ::dilation]
    return Axis(places, np.broadcast_to(np.arange(width), places.shape))


def each_place(length: int) -> Axis:
    """An axis that the map leaves as it is."""
    return sliding(np.arange(length), 1)


def each_kind(length: int) -> Axis:
    """An axis of the output alone, such as that of a bank's filters."""
    return Axis(np.zeros((length, 1), np.int64), np.arange(length)[:, None])


def lines_of(axes: Sequence[Axis], of_places: Shape, of_kinds: Shape) -> list[np.ndarray]:
    """Each axis's parts of all combinations of entries, for flat arrays of the two shapes."""
    combinations = np.indices([axis.places.shape[1] for axis in axes]).reshape(len(axes), -1)
    lines = []
    for a, (places, kinds) in enumerate(axes):
        parts = (places * math.prod(of_places[a + 1 :])) << KIND_BITS.value
        parts = parts + kinds * math.prod(of_kinds[a + 1 :])
        lines.append(np.where(places >= 0, parts, ABSENT.value)[:, combinations[a]])
    return lines


class Table:
    """An element's entries are the sums of one row from each of `lines`."""

    def __init__(self, lines: Sequence[np.ndarray], device: torch.device) -> None:
        self.size, self.count = math.prod(map(len, lines)), lines[0].shape[1]
        self.device, leading = device, np.zeros((1, self.count), np.int64)
        *others, down, across = leading, *lines
        for line in others:
            leading = np.maximum(leading[:, None] + line, ABSENT.value).reshape(-1, self.count)
        self._rows = np.concatenate([across, down, leading])
        self._sides = len(down), len(across)

    @cached_property
    def side_by_side(self) -> Tensor:
        """For a kernel whose threads take neighbouring elements."""
        header = *self._sides, self.count, 1, len(self._rows)
        return upload(np.concatenate([header, self._rows.T.ravel()]), self.device)

    @cached_property
    def scattered(self) -> Tensor:
        """For a kernel whose threads share the entries of one element."""
        header = *self._sides, self.count, self.count, 1
        return upload(np.concatenate([header, self._rows.ravel()]), self.device)


class Gather:
    """The map that a table and the values of its kinds define."""

    def __init__(self, table: Table, values: np.ndarray) -> None:
        self.table, self.size = table, table.size
        self.values = upload(np.ravel(values).astype(np.float32), table.device)
        self._one = upload(np.ones(1, np.float32), table.device)

    def __call__(self, out: Tensor, source: Tensor, weights: Tensor | None = None) -> None:
        """`weights` multiply the output of every chain."""
        weights = self._one if weights is None else weights
        launch = Launcher(len(out), self.size, out.device, depth=SPAN_SIDE_BY_SIDE)
        read = source, source.numel() // len(out), self.table.side_by_side, self.values
        launch(gather, out, *read, weights, int(weights.numel() > 1), SPAN_SIDE_BY_SIDE)


@triton.jit
def rows_of(table: tl.tensor, element: tl.tensor) -> tuple[tl.tensor, ...]:
    """Where the three parts of each element's entries begin. It adds an axis for the entries."""
    height, width = tl.load(table + HEIGHT), tl.load(table + WIDTH)
    line, step = element[:, :, None] // width, tl.load(table + ELEMENT_STEP)
    plane, first = line // height, table + HEADER
    return (
        first + step * (element[:, :, None] - line * width),
        first + step * (width + line - plane * height),
        first + step * (width + height + plane),
    )


@triton.jit
def entries_of(
    table: tl.tensor, rows: tl.tuple, number: tl.tensor, inside: tl.tensor
) -> tuple[tl.tensor, ...]:
    """The place and the kind of the entries with this `number`, and whether they exist."""
    mask = inside[:, :, None] & (number < tl.load(table + COUNT))
    at = number * tl.load(table + ENTRY_STEP)
    entry = tl.load(rows[0] + at, mask, -1)
    entry += tl.load(rows[1] + at, mask, 0) + tl.load(rows[2] + at, mask, 0)
    place = entry >> KIND_BITS
    return place, entry - (place << KIND_BITS), entry >= 0


@triton.jit
def gathered(
    source: tl.tensor,
    table: tl.tensor,
    values: tl.tensor,
    element: tl.tensor,
    inside: tl.tensor,
    mask: tl.tensor,
    SPAN: tl.constexpr,
) -> tl.tensor:
    """`source` is a column of each chain's first address. `inside` is the row of `mask`."""
    rows = rows_of(table, element)
    total = tl.full((mask.shape[0], mask.shape[1], SPAN), 0.0, tl.float32)
    for first in range(0, tl.load(table + COUNT), SPAN):
        number = first + tl.arange(0, SPAN)[None, None, :]
        place, kind, exists = entries_of(table, rows, number, inside)
        read = tl.load(source[:, :, None] + place, exists & mask[:, :, None], 0.0)
        total += tl.load(values + kind, exists, 0.0) * read
    return tl.sum(total, axis=2)


@kernel
def gather(
    out: tl.tensor,
    source: tl.tensor,
    source_size: tl.int64,
    table: tl.tensor,
    values: tl.tensor,
    weights: tl.tensor,
    weight_stride: tl.int64,
    SPAN: tl.constexpr,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    for start in range(first, size, step):
        element = start + offsets
        inside = element < size
        mask = (chain < chains) & inside
        total = gathered(source + chain * source_size, table, values, element, inside, mask, SPAN)
        weight = tl.load(weights + element * weight_stride, inside, 0.0)
        tl.store(out + chain * size + element, weight * total, mask)

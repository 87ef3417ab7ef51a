"""A prior on filters or patches as weights on the links between pixels.

Given its latents, each window holds a matrix that ignores a constant. So the force on a pixel is a
sum of weights times differences, with one *slot* for each offset that some window spans. Beyond a
border that reflects, an offset leads back into the image, and the windows there count as flipped.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
import triton.language as tl
from torch import Tensor

from glmimaging.triton.launch import Launcher, kernel, my_share, upload
from glmimaging.triton.tables import (
    COUNT,
    KIND_BITS,
    SPAN,
    Axis,
    Table,
    entries_of,
    lines_of,
    rows_of,
    sliding,
)

PIXELS_ON_GPU = 64  # in a block, where each has `SPAN` values at a time


class Line(NamedTuple):
    """How windows lie along one axis of an image."""

    length: int
    sources: np.ndarray  # the pixels that they slide over
    width: int
    dilation: int
    boundary: str

    @property
    def taps(self) -> Axis:
        return sliding(self.sources, self.width, dilation=self.dilation)

    def reached(self, pixels: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The pixels that lie so many taps further on. Past a "valid" border there is no weight."""
        if self.boundary == "circular":
            return (pixels + self.dilation * steps) % self.length
        index, phase = np.divmod(pixels, self.dilation)
        count = -((phase - self.length) // self.dilation)
        index = (index + steps) % (2 * count)
        return np.minimum(index, 2 * count - 1 - index) * self.dilation + phase

    def covers(self) -> Axis:
        """The windows over each pixel. The kind is the tap on it, plus `width` if it is flipped."""
        pixels, taps = self.taps
        reached = self.reached(pixels[..., None], taps[:, None] - taps[..., None])
        is_flipped = (reached != pixels[:, None]).any(axis=2)
        return Axis(pixels, taps + self.width * is_flipped).transposed(self.length)


class Windows:
    """The links that one set of windows makes, for a list of `matrices` that any of them may hold.

    `planes` gives for each plane of the image the plane of its windows, and as its kind the block
    of the matrices that applies to it. They have the shape (count, blocks, *window, *window).
    """

    def __init__(
        self, planes: Axis, lines: list[Line], matrices: np.ndarray, device: torch.device
    ) -> None:
        entries, steps = _by_slot(matrices, [line.width for line in lines])
        is_used = entries.any(axis=(0, 1)) & steps.any(axis=0)
        self.slots, self.kinds = int(is_used.sum()), entries.shape[1]
        self.entries = upload(entries[..., is_used].astype(np.float32), device)

        shape = len(planes.places), *(line.length for line in lines)
        of_windows = planes.places.max() + 1, *(len(line.taps.places) for line in lines)
        of_kinds = matrices.shape[1], *(2 * line.width for line in lines)
        covers = lines_of([planes, *(line.covers() for line in lines)], of_windows, of_kinds)
        self.covers, self.count = Table(covers, device), math.prod(map(int, of_windows))

        reached = [np.repeat(np.arange(shape[0])[:, None], self.slots, axis=1)]
        for line, own in zip(lines, steps[:, is_used], strict=True):
            reached.append(line.reached(np.arange(line.length)[:, None], own))
        self.neighbours = [
            (pixels * math.prod(shape[axis + 1 :])) << KIND_BITS.value
            for axis, pixels in enumerate(reached)
        ]

    def assemble(
        self, weights: Tensor, first_slot: int, factors: Tensor, components: Tensor | None = None
    ) -> None:
        """Write these windows' slots of `weights`, which has the shape (chains, pixels, slots).

        Each window holds every matrix, times `factors` of the shape (chains, matrices, windows). Or
        it holds the one that `components` names, times `factors` of the shape (chains, planes).
        """
        chains, size, slots = weights.shape
        launch = Launcher(chains, size, weights.device, gpu_block=PIXELS_ON_GPU, depth=SPAN)
        turns = len(self.entries) if components is None else 1
        latents = factors, factors.numel() // chains, components, self.count, turns
        geometry = self.covers.scattered, self.entries, self.kinds, self.slots
        launch(assemble, weights, first_slot, slots, *latents, *geometry, SPAN)


def _by_slot(matrices: np.ndarray, widths: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """What a window adds to the links of a pixel, as (matrices, kinds, slots), and their steps."""
    axes = len(widths)
    own: list[Any] = []
    other: list[Any] = []
    padded = np.pad(matrices, [(0, 0)] * (2 + axes) + [(0, 1)] * axes)
    for axis, width in enumerate(widths):
        is_flipped, tap = np.divmod(np.arange(2 * width)[:, None], width)
        met = tap + (1 - 2 * is_flipped) * np.arange(1 - width, width)
        others = tuple(a for a in range(2 * axes) if a not in (axis, axes + axis))
        own.append(np.expand_dims(tap, others))
        other.append(np.expand_dims(np.where((met >= 0) & (met < width), met, width), others))
    steps = np.indices([2 * width - 1 for width in widths]).reshape(axes, -1)
    entries = -padded[:, :, *own, *other].reshape(len(matrices), -1, steps.shape[1])
    return entries, steps + 1 - np.array(widths)[:, None]


@kernel
def assemble(
    weights: tl.tensor,
    first_slot: tl.int64,
    all_slots: tl.int64,
    factors: tl.tensor,
    factors_of_chain: tl.int64,
    components: tl.tensor,
    windows: tl.int64,
    turns: tl.int32,
    covers: tl.tensor,
    entries: tl.tensor,
    kinds: tl.int64,
    slots: tl.int32,
    SPAN: tl.constexpr,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    column, offsets, first, step = my_share(CHAINS, BLOCK)
    chain = column[:, :, None]
    factors += chain * factors_of_chain
    for start in range(first, size, step):
        inside, pixel = start + offsets < size, (start + offsets)[:, :, None]
        rows = rows_of(covers, start + offsets)
        for first_of_span in range(0, slots, SPAN):
            slot = first_of_span + tl.arange(0, SPAN)[None, None, :]
            total = tl.full((CHAINS, BLOCK, SPAN), 0.0, tl.float32)
            for number in range(tl.load(covers + COUNT)):
                window, kind, exists = entries_of(covers, rows, number, inside)
                mask, row = exists & (chain < chains), entries + kind * slots + slot
                if components is None:
                    for matrix in range(turns):
                        factor = tl.load(factors + matrix * windows + window, mask, 0.0)
                        entry = tl.load(row + matrix * kinds * slots, exists & (slot < slots), 0.0)
                        total += factor * entry
                else:
                    matrix = tl.load(components + chain * windows + window, mask, 0)
                    total += tl.load(row + matrix * kinds * slots, mask & (slot < slots), 0.0)
            mask = (chain < chains) & (pixel < size)
            if components is not None:
                total *= tl.load(factors + pixel // (size // factors_of_chain), mask, 0.0)
            place = weights + (chain * size + pixel) * all_slots + first_slot + slot
            tl.store(place, total, mask & (slot < slots))

"""The edges of a prior on filters, and their latents.

A filter f that sums to zero has ``(f . x)**2 = -sum(f[a] f[b] (x[a] - x[b])**2)`` over the pairs of
its taps, so each window adds to the weight of an edge for each pair. Inner windows do that at fixed
offsets. The few that overhang the border are gathered first, and their shares scattered after.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glmimaging.cpu.filters.vectors import BLOCK, BLOCK_VECTORS, combine_blocks
from glmimaging.cpu.jit import helper, inline, lean_kernel
from glmimaging.cpu.pixels.experts import draw_precisions, expert_of
from glmimaging.cpu.pixels.lattice import Lattice, make_lattice
from glmimaging.cpu.pixels.passes import Chains, image_start
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import LANES, load, store
from glmimaging.operators.filter_bank import windows_of
from glmimaging.system.terms import FrozenTerm

TILE = 4 * BLOCK  # windows at a time


class Bank(NamedTuple):
    experts: tuple[Any, ...]
    taps: np.ndarray  # (filters, taps)
    scales: np.ndarray  # of each filter
    shares: np.ndarray  # (pairs, filters): what a filter's precision adds to a pair's edge
    responses: np.ndarray  # where each filter's tile begins in the work array


class Windows(NamedTuple):
    """A run of windows whose pixels, and whose edges, lie at fixed offsets in two flat arrays."""

    scales: np.ndarray  # of each window; zero for a place that is none
    tap_offsets: np.ndarray
    pair_offsets: np.ndarray


class Border(NamedTuple):
    windows: Windows  # in the work arrays
    pixels: np.ndarray  # (taps, windows)
    edges: np.ndarray  # (pairs, windows): places among the lattice's weights


def has_filter_kernels(terms: Sequence[FrozenTerm]) -> bool:
    """Whether the experts are of one kind, and only a number tells the filters' scales apart."""
    experts = list(map(expert_of, terms))
    kinds = {expert and (type(expert), np.shape(expert[0])) for expert in experts}
    if None in kinds or len(kinds) > 1:
        return False
    first, *others = _scales(terms)
    return all(np.allclose(own * first.max(), first * own.max(), 1e-9, 0) for own in others)


def _scales(terms: Sequence[FrozenTerm]) -> list[np.ndarray]:
    """Each filter's inverse scales, which broadcast against its output."""
    found = []
    for term in terms:
        scales, shape = term.inverse_scale, term.operator.out_shape
        scales = scales[(None,) * (len(shape) - scales.ndim)]
        found += list(np.broadcast_to(scales, (shape[0], *scales.shape[1:])))
    return found


class FilterEdges:
    expert = True

    def __init__(self, terms: Sequence[FrozenTerm]) -> None:
        operator, scales = terms[0].operator, _scales(terms)
        shape, geometry = operator.in_shape, windows_of(operator)
        taps = np.concatenate([t.operator.filters for t in terms]).reshape(len(scales), -1)
        one, other = np.triu_indices(taps.shape[1], 1)
        self._bank = Bank(
            tuple(expert_of(term) for term in terms for _ in term.operator.filters),
            taps.astype(np.float32),
            np.array([own.max() for own in scales], np.float32),
            np.ascontiguousarray(-(taps[:, one] * taps[:, other]).T, np.float32),
            TILE * np.arange(len(taps)),
        )

        places: Any = np.arange(math.prod(shape)).reshape(shape)
        places = places[..., *np.ix_(*geometry.sources)]
        axes = tuple(range(-len(geometry.shape), 0))
        windows: Any = sliding_window_view(places, geometry.shape, axes)
        of_windows = np.broadcast_to(scales[0] / scales[0].max(), operator.out_shape[1:])
        spans = zip(geometry.margins, geometry.extent, geometry.shape, strict=True)
        inside: Any = (
            ...,
            *(slice(before, before + max(0, size - width + 1)) for before, size, width in spans),
        )
        is_inner = np.zeros(of_windows.shape, bool)
        is_inner[inside] = True
        pixels = np.ascontiguousarray(windows[~is_inner].reshape(-1, taps.shape[1]).T)
        earlier, gaps = np.minimum(pixels[one], pixels[other]), np.abs(pixels[one] - pixels[other])

        # An inner window is known by its first pixel.
        tap_offsets = np.dot(
            np.transpose(list(np.ndindex(geometry.shape))).T, _strides(geometry.extent)
        )
        inner_gaps = (tap_offsets[other] - tap_offsets[one]) * is_inner.any()
        offsets = np.union1d(gaps, inner_gaps)
        self.lattice = make_lattice(math.prod(shape), offsets[offsets > 0].tolist())
        # A window may hold one pixel twice. Such a pair goes to a spare place past the last row.
        spare = self.lattice.n_weights - 1
        rows = np.append([spare] * int(offsets[0] == 0), self.lattice.rows).astype(np.int64)
        inner_scales = np.zeros(self.lattice.size * is_inner.any(), np.float32)
        inner_scales[windows[..., *[0] * len(axes)][is_inner]] = of_windows[is_inner]
        self._inner = Windows(
            inner_scales, tap_offsets, rows[np.searchsorted(offsets, inner_gaps)] + tap_offsets[one]
        )
        self._border = Border(
            Windows(
                of_windows[~is_inner].astype(np.float32),
                TILE * np.arange(len(pixels)),
                TILE * np.arange(len(one)),
            ),
            pixels,
            np.where(gaps > 0, rows[np.searchsorted(offsets, gaps)] + earlier, spare),
        )
        self._scratch = Scratch()

    def draw(self, chains: Chains, energy: np.ndarray) -> None:
        work = self._scratch("work", (3, TILE * max(*self._bank.shares.shape, 2)))
        _draw(self.lattice, self._bank, self._inner, self._border, chains, work, energy)


def _strides(shape: tuple[int, ...]) -> list[int]:
    return [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


@inline
def _store_blocks(target: np.ndarray, at: int, blocks: Any, adds: bool) -> None:
    for v in range(BLOCK_VECTORS):
        place = at + v * LANES
        store(target, place, load(target, place) + blocks[v] if adds else blocks[v])


@helper
def _draw_tile(
    bank: Bank,
    windows: Windows,
    first: int,
    source: np.ndarray,
    target: np.ndarray,
    chains: Chains,
    c: int,
    work: np.ndarray,
) -> float:
    """Draw the latents of the tile of windows from `first` on, and add their shares to `target`."""
    count, energy = min(TILE, len(windows.scales) - first), 0.0
    for f in range(len(bank.taps)):
        values = work[bank.responses[f] :]
        for at in range(0, count, BLOCK):
            _store_blocks(
                values, at, combine_blocks(source[at:], windows.tap_offsets, bank.taps[f]), False
            )
        gain, scales = chains.gains[c, 1] * bank.scales[f], windows.scales[first:]
        energy += draw_precisions(
            bank.experts[f], values[:count], scales, gain, chains.states[c], chains.small
        )
        values[count:TILE] = 0
    for pair in range(len(bank.shares)):
        for at in range(0, count, BLOCK):
            blocks = combine_blocks(work[at:], bank.responses, bank.shares[pair])
            _store_blocks(target, windows.pair_offsets[pair] + at, blocks, True)
    return energy


@lean_kernel
def _draw(
    lattice: Lattice,
    bank: Bank,
    inner: Windows,
    border: Border,
    chains: Chains,
    work: np.ndarray,
    energy: np.ndarray,
) -> None:
    responses, gathered, shares = work[0], work[1], work[2]
    for c in range(len(energy)):
        x, weights = chains.x[image_start(lattice, chains.x, c) :], chains.weights[c]
        weights.fill(0)
        for first in range(0, len(inner.scales), TILE):
            energy[c] += _draw_tile(
                bank, inner, first, x[first:], weights[first:], chains, c, responses
            )
        for first in range(0, len(border.windows.scales), TILE):
            for tap in range(len(border.pixels)):
                for i, pixel in enumerate(border.pixels[tap, first : first + TILE]):
                    gathered[TILE * tap + i] = x[pixel]
            shares.fill(0)
            energy[c] += _draw_tile(
                bank, border.windows, first, gathered, shares, chains, c, responses
            )
            for pair in range(len(border.edges)):
                for i, edge in enumerate(border.edges[pair, first : first + TILE]):
                    weights[edge] += shares[TILE * pair + i]

"""From the patches' components to the weights of the lattice's edges.

A precision matrix Q that ignores a constant has ``x @ Q @ x = -sum(Q[a, b] (x[a] - x[b])**2)`` over
the pairs of a patch's pixels. So the edges that leave a pixel get one row of a table from each
patch that covers it. A vector holds eight of a pixel's edges, which makes that look-up a plain
load. The edges are found on the padded image, and those that touch its margin are then folded in.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glmimaging.cpu.jit import helper, inline, kernel
from glmimaging.cpu.pixels.patches.components import Frame
from glmimaging.cpu.simd import LANES, load, splat, store, transpose
from glmimaging.operators.patches import Patches, cosine_basis, taps_of


class Pairs(NamedTuple):
    """The pairs of a patch's pixels, arranged as *entries*: an earlier pixel, and eight steps."""

    steps: np.ndarray  # the distinct (rows, columns) from the earlier pixel to the later
    starts: np.ndarray  # of the entries of each eight steps, and the end of the last
    earlier: np.ndarray  # (entries,)
    later: np.ndarray  # (entries, LANES); -1 where the step leaves the patch


class Folds(NamedTuple):
    """The edges of one padded plane that touch its margin, row after row."""

    starts: np.ndarray  # of each row's, and the end of the last
    places: np.ndarray  # in the buffer of that row
    pixels: np.ndarray  # the earlier end, once folded
    offsets: np.ndarray  # from there to the later end; zero if they coincide


class Stencil(NamedTuple):
    table: np.ndarray  # (joined planes, entries, LANES * (components + 1)); the last adds nothing
    starts: np.ndarray
    behind: np.ndarray  # for each entry, where in `chosen` the patch of the first pixel is
    rows: np.ndarray  # of the lattice's weights, for each step; -1 if it fits in no image
    adds: np.ndarray  # for each step, whether its row has been written before
    fold_starts: np.ndarray
    fold_places: np.ndarray
    fold_edges: np.ndarray  # among the lattice's weights; -1 for none


@lru_cache
def pairs_of(size: int) -> Pairs:
    taps = taps_of(size)
    steps = np.array(
        [(r, c) for r in range(size) for c in range(1 - size, size) if (r, c) > (0, 0)]
    )
    ends = taps[:, None] + steps
    later = np.where(((ends >= 0) & (ends < size)).all(axis=2), ends @ [size, 1], -1)
    later = np.pad(later, [(0, 0), (0, -len(steps) % LANES)], constant_values=-1)
    later = later.reshape(len(taps), -1, LANES).swapaxes(0, 1)
    vector, earlier = np.nonzero(later.max(axis=2) >= 0)
    return Pairs(
        steps, np.searchsorted(vector, range(len(later) + 1)), earlier, later[vector, earlier]
    )


def table_of(blocks: np.ndarray, size: int) -> np.ndarray:
    """`blocks` are the precisions of the coefficients, as `plane_blocks` gives them."""
    basis, pairs = cosine_basis(size), pairs_of(size)
    shares = -(basis.T @ blocks @ basis)[..., pairs.earlier[:, None], pairs.later]
    shares = np.concatenate([shares * (pairs.later >= 0), 0 * shares[:1]])
    return np.ascontiguousarray(np.moveaxis(shares, 0, 2), np.float32).reshape(
        *shares.shape[1:3], -1
    )


def buffer_pitch(operator: Patches) -> int:
    """Of the buffer that holds a padded row's weights for each step. It is no power of two."""
    return LANES * (max(LANES, len(operator.sources[1]) // LANES + 1) | 1)


def folds_of(operator: Patches) -> Folds:
    (rows, columns), (height, width) = operator.sources, operator.in_shape[-2:]
    reach, margin = (operator.size - 1) * operator.dilation, operator.margin
    is_near = np.ones((len(rows), len(columns)), bool)
    is_near[
        margin : max(0, margin + height - reach), margin + reach : max(0, margin + width - reach)
    ] = 0
    near = np.argwhere(is_near)
    ends = near[:, None] + operator.dilation * pairs_of(operator.size).steps

    def within(places: np.ndarray, start: int, extent: tuple[int, ...]) -> np.ndarray:
        return np.asarray(((places >= start) & (places < np.add(start, extent))).all(axis=-1))

    is_inner = within(near, margin, (height, width))[:, None] & within(
        ends, margin, (height, width)
    )
    place, step = np.nonzero(within(ends, 0, is_near.shape) & ~is_inner)
    one, other = (
        rows[p[:, 0]] * width + columns[p[:, 1]] for p in (near[place], ends[place, step])
    )
    return Folds(
        np.searchsorted(near[place, 0], range(len(rows) + 1)),
        step * buffer_pitch(operator) + near[place, 1],
        np.minimum(one, other),
        np.abs(one - other),
    )


@helper
def _sum_row(
    stencil: Stencil, table: np.ndarray, chosen: np.ndarray, count: int, buffer: np.ndarray
) -> None:
    """The weights of the edges that leave `count` places. The buffer's last row is for work."""
    flat, spare, pitch = buffer[0], buffer[-1], buffer.shape[1]  # stores check no bounds
    for vector in range(len(stencil.starts) - 1):
        for at in range(0, count, LANES):
            a = b = c = d = e = f = g = h = splat(0)
            for entry in range(stencil.starts[vector], stencil.starts[vector + 1]):
                shares, names = table[entry], chosen[stencil.behind[entry] + at :]
                a += load(shares, names[0])
                b += load(shares, names[1])
                c += load(shares, names[2])
                d += load(shares, names[3])
                e += load(shares, names[4])
                f += load(shares, names[5])
                g += load(shares, names[6])
                h += load(shares, names[7])
            sums = a, b, c, d, e, f, g, h
            for lane in range(LANES):
                store(spare, lane * LANES, sums[lane])
            transpose(spare, 0, LANES, flat, vector * LANES * pitch + at, pitch)


@inline
def _write_row(
    stencil: Stencil, frame: Frame, buffer: np.ndarray, square: float, weights: np.ndarray
) -> None:
    for step in range(len(stencil.rows)):
        if stencil.rows[step] < 0:
            continue
        source, target = buffer[step, frame.margin :], weights[stencil.rows[step] :]
        if stencil.adds[step]:
            for i in range(frame.width):
                target[i] += square * source[i]
        else:
            for i in range(frame.width):
                target[i] = square * source[i]


@kernel
def place_edges(
    stencil: Stencil,
    frame: Frame,
    chosen: np.ndarray,
    gains: np.ndarray,
    buffer: np.ndarray,
    held: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Put a term's share into `weights`. `chosen` and `gains` are as in `draw_components`."""
    flat, pitch = buffer.reshape(-1), len(frame.columns)
    for joined in range(len(gains)):
        for plane in range(len(chosen)):
            square = gains[joined, plane] * gains[joined, plane]
            own = weights[(joined * len(chosen) + plane) * frame.height * frame.width :]
            for row in range(len(frame.rows)):
                _sum_row(
                    stencil, stencil.table[joined], chosen[plane, row * pitch :], pitch, buffer
                )
                for fold in range(stencil.fold_starts[row], stencil.fold_starts[row + 1]):
                    place = stencil.fold_places[fold]
                    held[fold], flat[place] = flat[place], 0
                if frame.margin <= row < frame.margin + frame.height:
                    _write_row(
                        stencil, frame, buffer, square, own[(row - frame.margin) * frame.width :]
                    )
            for fold in range(len(held)):
                if stencil.fold_edges[fold] >= 0:
                    own[stencil.fold_edges[fold]] += square * held[fold]

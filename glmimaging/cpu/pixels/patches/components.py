"""Drawing the component of every patch, a tile of neighbouring patches at a time.

The slowest thing in a chain is how rough a region is, which the components and the pixels hand back
and forth. So components are ranked from stiff to loose, and a draw may *reflect* the last one: it
takes the opposite quantile. That is over-relaxation, and leaves the distribution as it is.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import float32, int32

from glmimaging.cpu.elementary import rough_log
from glmimaging.cpu.jit import helper, inline, kernel
from glmimaging.cpu.pixels.patches.vectors import (
    ROWS,
    TILE,
    combine_tiles,
    exp2,
    is_below,
    load_tile,
    maximum,
    multiply_tiles,
    packed,
    store_tile,
    store_tiles,
)
from glmimaging.cpu.pixels.random import BATCH, fill_uniform
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import LANES, WIDE_LANES, load_wide, splat_wide, store
from glmimaging.factors.multivariate import Tables
from glmimaging.operators.patches import Patches, cosine_basis, taps_of
from glmimaging.system.patch_forms import FLIPS, classes_of, is_mirrored, plane_blocks

LOWEST = -3e38
LEAST_SHARE = 2.0**-24  # what single precision resolves of a total
ROUNDING = 1e-12  # of a precision's eigenvalues, relative to the largest


class Forms(NamedTuple):
    """The components' log2 densities: a height, less the squared responses to a few filters, less a
    floor times the patch's squared length.

    A filter's sums over the four classes of `system.patch_forms` give its mirror images too.
    """

    basis: np.ndarray  # packed, with the coefficients sorted by class
    classes: Any  # a tuple of each one's coefficients, whose length is then known to the compiler
    filters: np.ndarray  # a row for each packed block
    planes: np.ndarray  # that each block reads
    block_starts: np.ndarray  # of each original, and the end of the last
    floors: np.ndarray  # (originals, planes)
    heights: np.ndarray  # (originals, FLIPS)
    ranked: np.ndarray  # the factor's components, from the stiffest
    places: np.ndarray  # in that order, of each one's tile among the masses


class Frame(NamedTuple):
    """The padded image. A patch is known by the place of its first pixel in that."""

    rows: np.ndarray  # the pixel that stands at each place
    columns: np.ndarray
    height: int  # of the image itself
    width: int
    margin: int
    taps: np.ndarray  # the places of a patch's pixels, from its first


class Work(NamedTuple):
    padded: np.ndarray  # a row for each joined plane
    uniforms: np.ndarray
    coefficients: np.ndarray  # all these hold tiles
    lengths: np.ndarray  # squared, of each plane's coefficients
    responses: np.ndarray  # by class, to one block of filters
    masses: np.ndarray
    cumulative: np.ndarray  # by rank, after a tile of zeros
    top: np.ndarray  # the largest log2 mass, which is the unit of `cumulative`


def forms_of(operator: Patches, mixture: Tables) -> Forms:
    classes, count = classes_of(operator.size), len(mixture.precisions)
    order = np.argsort(classes, kind="stable")
    originals = count // (FLIPS if is_mirrored(mixture.precisions, operator.size) else 1)
    blocks = plane_blocks(mixture.precisions[:originals], operator.depth) / (2 * math.log(2))
    values, axes = np.linalg.eigh(blocks[..., order[:, None], order])
    excess = values - values[..., :1]
    filters, planes, starts = [], [], [0]
    for own in range(originals):
        for plane in range(operator.depth):
            is_kept = excess[own, plane] > ROUNDING * values[own, plane, -1]
            columns = (axes[own, plane] * np.sqrt(excess[own, plane]))[:, is_kept]
            filters.append(packed(columns.T))
            planes += [plane] * len(filters[-1])
        starts.append(len(planes))
    heights = np.full((FLIPS, originals), LOWEST)
    heights.flat[:count] = mixture.heights.value / math.log(2)
    # The stiffer a component, the higher its peak.
    ranked = np.argsort(-mixture.heights.value, kind="stable")
    return Forms(
        packed(cosine_basis(operator.size)[order]),
        tuple(tuple(np.flatnonzero(classes == kind).tolist()) for kind in range(FLIPS)),
        np.concatenate(filters),
        np.array(planes, np.uintp),
        np.array(starts),
        values[..., 0].astype(np.float32, order="C"),
        heights.T.astype(np.float32, order="C"),
        ranked,
        TILE * (FLIPS * (ranked % originals) + ranked // originals),
    )


def frame_of(operator: Patches) -> Frame:
    rows, columns = operator.sources
    taps = operator.dilation * taps_of(operator.size) @ [len(columns), 1]
    height, width = operator.in_shape[-2:]
    return Frame(rows, columns, height, width, operator.margin, taps)


def work_for(forms: Forms, frame: Frame, depth: int) -> Work:
    scratch = Scratch()
    return Work(
        scratch("padded", (depth, len(frame.rows) * len(frame.columns) + TILE)),
        scratch("uniforms", (frame.width + TILE + BATCH,)),
        scratch("coefficients", (depth, len(forms.basis) * ROWS * TILE)),
        scratch("lengths", (depth * TILE,)),
        scratch("responses", (np.diff(forms.block_starts).max(initial=1), FLIPS * ROWS * TILE)),
        scratch("masses", (forms.heights.size * TILE,)),
        scratch("cumulative", ((len(forms.ranked) + 1) * TILE,)),
        scratch("top", (TILE,)),
    )


@inline
def _pad(frame: Frame, plane: np.ndarray, gain: float, padded: np.ndarray) -> None:
    for row in range(len(frame.rows)):
        line, out = plane[frame.rows[row] * frame.width :], padded[row * len(frame.columns) :]
        for column in range(len(frame.columns)):
            out[column] = gain * line[frame.columns[column]]


@helper
def _transform(forms: Forms, frame: Frame, at: int, work: Work) -> None:
    """Find the coefficients of the tile of patches from `at` on."""
    for plane in range(len(work.padded)):
        out = work.coefficients[plane]
        multiply_tiles(forms.basis, work.padded[plane, at:], frame.taps, out)
        a = b = c = splat_wide(0)
        for i in range(0, len(out), TILE):
            tile = load_tile(out, i)
            a, b, c = a + tile[0] * tile[0], b + tile[1] * tile[1], c + tile[2] * tile[2]
        store_tile(work.lengths, plane * TILE, (a, b, c))


@inline
def _less_squares(masses: Any, responses: np.ndarray, at: int) -> Any:
    """Take one filter's share from the masses of four mirror images, by `CLASS_SIGNS`."""
    even, across = load_wide(responses, at), load_wide(responses, at + ROWS * TILE)
    down = load_wide(responses, at + 2 * ROWS * TILE)
    both = load_wide(responses, at + 3 * ROWS * TILE)
    a, b = (even + across) + (down + both), (even - across) + (down - both)
    c, d = (even + across) - (down + both), (even - across) - (down - both)
    return masses[0] - a * a, masses[1] - b * b, masses[2] - c * c, masses[3] - d * d


@inline
def _respond(classes: Any, filters: np.ndarray, coefficients: np.ndarray, out: np.ndarray) -> None:
    """One block's sums over each class."""
    a = len(classes[0])
    b = a + len(classes[1])
    c = b + len(classes[2])
    store_tiles(out, 0, combine_tiles(filters, coefficients, 0, a))
    store_tiles(out, ROWS * TILE, combine_tiles(filters, coefficients, a, b))
    store_tiles(out, 2 * ROWS * TILE, combine_tiles(filters, coefficients, b, c))
    store_tiles(out, 3 * ROWS * TILE, combine_tiles(filters, coefficients, c, c + len(classes[3])))


@inline
def _store_masses(forms: Forms, work: Work, own: int, blocks: int, lane: int) -> Any:
    """Of an original's mirror images, for one vector of the tile. Returns the largest."""
    heights, floor = forms.heights[own], splat_wide(0)
    for plane in range(len(work.padded)):
        floor += forms.floors[own, plane] * load_wide(work.lengths, plane * TILE + lane)
    masses = heights[0] - floor, heights[1] - floor, heights[2] - floor, heights[3] - floor
    for block in range(blocks):
        for row in range(ROWS):
            at = (FLIPS * ROWS * block + row) * TILE + lane
            masses = _less_squares(masses, work.responses, at)
    for flip in range(FLIPS):
        store(work.masses, (FLIPS * own + flip) * TILE + lane, masses[flip])
    return maximum(maximum(masses[0], masses[1]), maximum(masses[2], masses[3]))


@helper
def _log_masses(forms: Forms, work: Work) -> None:
    """Of each component, and the largest."""
    a = b = c = splat_wide(LOWEST)
    for own in range(len(forms.heights)):
        first = forms.block_starts[own]
        blocks = forms.block_starts[own + 1] - first
        for block in range(blocks):
            at = np.uintp(first + block)
            coefficients, out = work.coefficients[forms.planes[at]], work.responses[block]
            _respond(forms.classes, forms.filters[at], coefficients, out)
        a = maximum(a, _store_masses(forms, work, own, blocks, 0))
        b = maximum(b, _store_masses(forms, work, own, blocks, WIDE_LANES))
        c = maximum(c, _store_masses(forms, work, own, blocks, 2 * WIDE_LANES))
    store_tile(work.top, 0, (a, b, c))


@helper
def _accumulate(forms: Forms, work: Work) -> None:
    top = load_tile(work.top, 0)
    a = b = c = splat_wide(0)
    for k in range(len(forms.places)):
        tile = load_tile(work.masses, forms.places[k])
        a, b, c = a + exp2(tile[0] - top[0]), b + exp2(tile[1] - top[1]), c + exp2(tile[2] - top[2])
        store_tile(work.cumulative, (k + 1) * TILE, (a, b, c))


@helper
def _choose(shares: np.ndarray, reflects: bool, work: Work, chosen: np.ndarray) -> float:
    """Draw a rank for each entry of `chosen`, using up `shares`. Returns the energy."""
    cumulative, totals, log_density = work.cumulative, work.cumulative[-TILE:], float32(0)
    for i in range(len(chosen)):
        if reflects:
            at = chosen[i] * (TILE // LANES) + i
            below, above = cumulative[at], cumulative[at + TILE]
            shares[i] = totals[i] - (below + shares[i] * (above - below))
        else:
            shares[i] *= totals[i]
        # A reflection can round to zero, which would take the stiffest component however unlikely.
        shares[i] = max(shares[i], float32(LEAST_SHARE) * totals[i])
        log_density += float32(math.log(2)) * work.top[i] + rough_log(totals[i])
    thresholds = load_tile(shares, 0)
    a = b = c = splat_wide(0)
    for at in range(TILE, len(cumulative) - TILE, TILE):
        tile = load_tile(cumulative, at)
        a += is_below(tile[0], thresholds[0])
        b += is_below(tile[1], thresholds[1])
        c += is_below(tile[2], thresholds[2])
    store_tile(shares, 0, (a, b, c))
    for i in range(len(chosen)):
        chosen[i] = LANES * int32(shares[i])
    return -log_density


@kernel
def draw_components(
    forms: Forms,
    frame: Frame,
    x: np.ndarray,
    gains: np.ndarray,
    state: np.ndarray,
    reflects: bool,
    work: Work,
    chosen: np.ndarray,
) -> float:
    """Write `LANES` times the rank of each patch's component into `chosen`, and return the energy.

    `x` has the shape (joined planes, separate planes, pixels), and `gains` its first two axes.
    `chosen` has a row for each separate plane, in which the patches begin at ``frame.taps[-1]``.
    """
    energy = 0.0
    for plane in range(x.shape[1]):
        for joined in range(len(x)):
            _pad(frame, x[joined, plane], gains[joined, plane], work.padded[joined])
        for row in range(frame.height):
            fill_uniform(work.uniforms, frame.width, state)
            for column in range(0, frame.width, TILE):
                at = row * len(frame.columns) + column
                _transform(forms, frame, at, work)
                _log_masses(forms, work)
                _accumulate(forms, work)
                ranks = chosen[plane, frame.taps[-1] + at :][: min(TILE, frame.width - column)]
                energy += _choose(work.uniforms[column:], reflects, work, ranks)
    return energy

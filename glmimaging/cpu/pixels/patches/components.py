"""Drawing the component of every patch, a tile of neighbouring patches at a time.

The slowest thing in a chain is how rough a region is, which the components and the pixels hand back
and forth. So components are ranked from stiff to loose, and a draw may *reflect* the last one: it
takes the opposite quantile. That is over-relaxation, and leaves the distribution as it is.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import float32, int32

from glmimaging.cpu.elementary import rough_log
from glmimaging.cpu.jit import helper, inline, kernel
from glmimaging.cpu.pixels.patches.vectors import (
    ROWS,
    TILE,
    exp2,
    is_below,
    load_tile,
    maximum,
    multiply_tiles,
    packed,
    store_tile,
)
from glmimaging.cpu.pixels.random import BATCH, fill_uniform
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import LANES, WIDE_LANES, load_wide, splat_wide, store
from glmimaging.factors.multivariate import Tables
from glmimaging.operators.patches import Patches, cosine_basis, taps_of
from glmimaging.system.patch_forms import FLIPS, is_mirrored, products_of


class Forms(NamedTuple):
    """The components' log2 densities, as in `system.patch_forms`."""

    basis: np.ndarray  # packed
    first: np.ndarray  # where the tiles of each product's two coefficients begin
    second: np.ndarray
    starts: np.ndarray  # of the classes among the products; there is one class if not mirrored
    exponents: np.ndarray  # for each class, packed
    ranked: np.ndarray  # the factor's components, from the stiffest
    heights: np.ndarray  # in that order, as is the next
    places: np.ndarray  # of each one's tile among the masses
    in_turn: np.ndarray  # where tiles begin that follow each other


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
    products: np.ndarray
    masses: np.ndarray
    cumulative: np.ndarray  # by rank, after a tile of zeros
    top: np.ndarray  # the largest log2 mass, which is the unit of `cumulative`


def forms_of(operator: Patches, mixture: Tables) -> Forms:
    size, products = operator.size, products_of(operator.size, operator.depth)
    mirrored = is_mirrored(mixture.precisions, size)
    originals = len(mixture.precisions) // (FLIPS if mirrored else 1)
    starts = products.starts if mirrored else products.starts[[0, -1]]
    exponents = products.exponents(mixture.precisions[:originals]) / math.log(2)
    # Mirror images take their original's determinant, so that rounding cannot reorder them.
    stiffness = np.resize(
        np.linalg.slogdet(mixture.precisions[:originals])[1], len(mixture.precisions)
    )
    ranked, longest = np.argsort(-stiffness, kind="stable"), np.diff(starts).max()
    # Each plane's coefficients are filled up to whole blocks of rows.
    rows = size**2 - 1
    first, second = (TILE * (each + each // rows * (-rows % ROWS)) for each in products[:2])
    return Forms(
        packed(cosine_basis(size), size**2),
        first,
        second,
        starts,
        np.stack([packed(part, longest) for part in np.split(exponents, starts[1:-1], axis=1)]),
        ranked,
        (mixture.heights.value[ranked] / math.log(2)).astype(np.float32),
        TILE * (ranked + ranked // originals * (-originals % ROWS)),
        TILE * np.arange(longest),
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
        scratch("coefficients", (depth * len(forms.basis) * ROWS * TILE,)),
        scratch("products", (len(forms.in_turn) * TILE,)),
        scratch("masses", (math.prod(forms.exponents.shape[:2]) * ROWS * TILE,)),
        scratch("cumulative", ((len(forms.heights) + 1) * TILE,)),
        scratch("top", (TILE,)),
    )


@inline
def _pad(frame: Frame, plane: np.ndarray, gain: float, padded: np.ndarray) -> None:
    for row in range(len(frame.rows)):
        line, out = plane[frame.rows[row] * frame.width :], padded[row * len(frame.columns) :]
        for column in range(len(frame.columns)):
            out[column] = gain * line[frame.columns[column]]


@helper
def _log_masses(forms: Forms, frame: Frame, at: int, work: Work) -> None:
    """Of each component, for the tile of patches from `at` on, but for the heights."""
    coefficients, products, masses = work.coefficients, work.products, work.masses
    for plane in range(len(work.padded)):
        out = coefficients[plane * len(forms.basis) * ROWS * TILE :]
        multiply_tiles(forms.basis, work.padded[plane, at:], frame.taps, out)
    classes = len(forms.exponents)
    step = len(masses) // classes
    for kind in range(classes):
        start, count = forms.starts[kind], forms.starts[kind + 1] - forms.starts[kind]
        first, second = forms.first[start:], forms.second[start:]
        for i in range(count):
            a, b = load_tile(coefficients, first[i]), load_tile(coefficients, second[i])
            store_tile(products, i * TILE, (a[0] * b[0], a[1] * b[1], a[2] * b[2]))
        multiply_tiles(
            forms.exponents[kind], products, forms.in_turn[:count], masses[kind * step :]
        )
    if classes == FLIPS:  # multiply by `CLASS_SIGNS`
        for i in range(0, step, WIDE_LANES):
            even, across = load_wide(masses, i), load_wide(masses, i + step)
            down, both = load_wide(masses, i + 2 * step), load_wide(masses, i + 3 * step)
            store(masses, i, (even + across) + (down + both))
            store(masses, i + step, (even - across) + (down - both))
            store(masses, i + 2 * step, (even + across) - (down + both))
            store(masses, i + 3 * step, (even - across) - (down - both))


@helper
def _accumulate(forms: Forms, work: Work) -> None:
    masses, heights = work.masses, forms.heights
    a = b = c = splat_wide(-3e38)
    for k in range(len(heights)):
        tile = load_tile(masses, forms.places[k])
        a, b = maximum(a, tile[0] + heights[k]), maximum(b, tile[1] + heights[k])
        c = maximum(c, tile[2] + heights[k])
    top = a, b, c
    store_tile(work.top, 0, top)
    a = b = c = splat_wide(0)
    for k in range(len(heights)):
        tile = load_tile(masses, forms.places[k])
        a += exp2(tile[0] + heights[k] - top[0])
        b += exp2(tile[1] + heights[k] - top[1])
        c += exp2(tile[2] + heights[k] - top[2])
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
                _log_masses(forms, frame, at, work)
                _accumulate(forms, work)
                ranks = chosen[plane, frame.taps[-1] + at :][: min(TILE, frame.width - column)]
                energy += _choose(work.uniforms[column:], reflects, work, ranks)
    return energy

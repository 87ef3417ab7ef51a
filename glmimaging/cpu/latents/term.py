"""The kernels that walk over one term's rows, tile by tile.

Each return from a kernel may have to wait for the GIL, which on a small image costs more than a
pass over it. So these kernels apply the two commonest operators themselves: differences along
`axes`, and the identity, for which `axes` is empty.
"""

import math
from typing import Any

import numpy as np
from numba import float32

from glmimaging.cpu.differences import add_differences_adjoint, apply_differences
from glmimaging.cpu.elementary import larger, smaller
from glmimaging.cpu.jit import helper, inline, kernel
from glmimaging.cpu.latents.tile import Tile, draw_tile
from glmimaging.cpu.random import PERTURBATION, TILE, Source, fill_normal
from glmimaging.factors.base import MIN_PRECISION

TILE_ROWS = 3  # u, precision and mean, ahead of the factor's work rows
MAX_MAGNITUDE = 1e15  # of u, so that its square is finite in float32


def tiled(value: np.ndarray, out_shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """A term's parameter with an entry for each row or, if it is constant, for one tile."""
    if value.size == 1:
        return np.full(TILE, value.item(), dtype)
    return np.array(np.broadcast_to(value, out_shape), dtype).ravel()


@inline
def _entry(parameter: np.ndarray, row: int, rows: int) -> int:
    """Where a tile that begins at `row` finds its values in a parameter made by `tiled`."""
    return row if len(parameter) == rows else 0


@helper
def _standardise(
    u: np.ndarray, values: np.ndarray, loc: np.ndarray, scale: np.ndarray, gain: float, member: int
) -> None:
    """The first member of a group sets u, and each further one makes it the norm so far."""
    limit = float32(MAX_MAGNITUDE)
    for i in range(len(u)):
        value = larger(smaller(float32((values[i] - loc[i]) * scale[i] * gain), limit), -limit)
        u[i] = math.sqrt(u[i] * u[i] + value * value) if member else value


@helper
def _unstandardise(
    precision: np.ndarray,
    residual: np.ndarray,
    tile: Tile,
    values: np.ndarray,
    loc: np.ndarray,
    scale: np.ndarray,
    gain: float,
    cap: float,
) -> None:
    for i in range(len(tile.u)):
        weight = scale[i] * gain
        bounded = larger(smaller(tile.precision[i], float32(cap)), float32(MIN_PRECISION))
        precision[i] = bounded * weight * weight
        shift = tile.mean[i] / larger(weight, float32(MIN_PRECISION))
        residual[i] = (loc[i] - values[i]) + (shift if weight else float32(0))


@kernel
def draw_term(
    parameters: Any,
    loc: np.ndarray,
    inverse_scale: np.ndarray,
    members: int,
    cap: float,
    axes: np.ndarray,
    x: np.ndarray,
    gains: np.ndarray,
    index: int,
    source: Source,
    differences: np.ndarray,
    work: np.ndarray,
    precision: np.ndarray,
    residual: np.ndarray,
    energy: np.ndarray,
) -> None:
    """Draw the latents at x, and add to each chain's energy.

    `precision` and `residual` are (chains, rows). The rows are `members` runs of equal length, and
    the same place in each run shares a latent.
    """
    key, first_chain, sweep = source
    chains, rows = precision.shape
    latents = rows // members
    for c in range(chains):
        apply_differences(x[c], axes, differences[0])
        values = differences[0] if len(axes) else x[c]
        gain = x.dtype.type(gains[c, index])
        for start in range(0, latents, TILE):
            u = work[0, : min(TILE, latents - start)]
            tile = Tile(u, work[1], work[2], work[TILE_ROWS:], (key, first_chain + c, sweep), start)
            for member in range(members):
                at = member * latents + start
                centre = loc[_entry(loc, at, rows) :]
                scale = inverse_scale[_entry(inverse_scale, at, rows) :]
                _standardise(u, values[at:], centre, scale, gain, member)
            energy[c] += draw_tile(parameters, tile)
            for member in range(members):
                at = member * latents + start
                centre = loc[_entry(loc, at, rows) :]
                scale = inverse_scale[_entry(inverse_scale, at, rows) :]
                weight, offset = precision[c, at:], residual[c, at:]
                _unstandardise(weight, offset, tile, values[at:], centre, scale, gain, cap)


@helper
def _perturb_rows(
    precision: np.ndarray,
    residual: np.ndarray,
    pull: float,
    noise: float,
    source: Source,
    normal: np.ndarray,
    out: np.ndarray,
) -> None:
    for start in range(0, len(out), TILE):
        count = min(TILE, len(out) - start)
        fill_normal(normal, count, source, PERTURBATION, start)
        weight, offset, force = precision[start:], residual[start:], out[start:]
        for i in range(count):
            force[i] = pull * weight[i] * offset[i] + noise * math.sqrt(weight[i]) * normal[i]


@kernel
def perturb_term(
    precision: np.ndarray,
    residual: np.ndarray,
    pull: float,
    noise: float,
    source: Source,
    axes: np.ndarray,
    work: np.ndarray,
    total: np.ndarray,
    is_first: bool,
) -> None:
    """total += K^T (pull * precision * residual + noise * sqrt(precision) * standard normal).

    The first term sets `total` instead.
    """
    key, first_chain, sweep = source
    pull, noise = total.dtype.type(pull), total.dtype.type(noise)
    normal = np.empty(TILE, np.float32)
    for c in range(len(total)):
        sums, own = total[c], (key, first_chain + c, sweep)
        is_direct = is_first and len(axes) == 0
        force = sums if is_direct else work[0]
        _perturb_rows(precision[c], residual[c], pull, noise, own, normal, force)
        if len(axes):
            if is_first:
                sums.fill(0)
            add_differences_adjoint(force, axes, sums)
        elif not is_direct:
            for i in range(len(sums)):
                sums[i] += force[i]

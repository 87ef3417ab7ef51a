"""The kernels that walk over one term's rows, tile by tile.

Each return from a kernel may have to wait for the GIL, which on a small image costs more than a
pass over it. So these kernels apply the two commonest operators themselves: differences along
`axes`, and the identity, for which `axes` is empty.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import float32

from glmimaging.cpu.differences import add_differences_adjoint, apply_differences
from glmimaging.cpu.elementary import larger, smaller
from glmimaging.cpu.jit import helper, inline, lean_kernel
from glmimaging.cpu.latents.tile import Tile, draw_tile
from glmimaging.cpu.random import PERTURBATION, TILE, Source, fill_normal, source_of
from glmimaging.factors.base import MIN_PRECISION
from glmimaging.system.stream import Stream

TILE_ROWS = 3  # u, precision and mean, ahead of the factor's work rows
MAX_MAGNITUDE = 1e15  # of u, so that its square is finite in float32


class Constants(NamedTuple):
    """A term as the kernels see it."""

    parameters: Any  # of the factor
    loc: np.ndarray  # made by `tiled`
    inverse_scale: np.ndarray
    members: int  # the rows are so many runs, and the same place in each run shares a latent
    cap: float
    axes: np.ndarray
    number: int  # among the model's terms


class Rows(NamedTuple):
    """One thread's arrays for a term. All but `tile` are (chains, rows)."""

    precision: np.ndarray
    residual: np.ndarray
    work: np.ndarray  # first K x, then the perturbation
    tile: np.ndarray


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


@helper
def _draw_chain(
    term: Constants, rows: Rows, c: int, x: np.ndarray, gain: float, source: Source
) -> float:
    """Draw chain c's latents at x, and return its energy."""
    apply_differences(x, term.axes, rows.work[0])
    values = rows.work[0] if len(term.axes) else x
    size, work, energy = len(values), rows.tile, 0.0
    latents = size // term.members
    for start in range(0, latents, TILE):
        u = work[0, : min(TILE, latents - start)]
        tile = Tile(u, work[1], work[2], work[TILE_ROWS:], source, start)
        for member in range(term.members):
            at = member * latents + start
            centre = term.loc[_entry(term.loc, at, size) :]
            scale = term.inverse_scale[_entry(term.inverse_scale, at, size) :]
            _standardise(u, values[at:], centre, scale, gain, member)
        energy += draw_tile(term.parameters, tile)
        for member in range(term.members):
            at = member * latents + start
            centre = term.loc[_entry(term.loc, at, size) :]
            scale = term.inverse_scale[_entry(term.inverse_scale, at, size) :]
            weight, offset = rows.precision[c, at:], rows.residual[c, at:]
            _unstandardise(weight, offset, tile, values[at:], centre, scale, gain, term.cap)
    return energy


@helper
def _perturb_rows(
    rows: Rows, c: int, pull: float, noise: float, source: Source, out: np.ndarray
) -> None:
    normal = rows.tile[0]
    for start in range(0, len(out), TILE):
        count = min(TILE, len(out) - start)
        fill_normal(normal, count, source, PERTURBATION, start)
        weight, offset, force = rows.precision[c, start:], rows.residual[c, start:], out[start:]
        for i in range(count):
            force[i] = pull * weight[i] * offset[i] + noise * math.sqrt(weight[i]) * normal[i]


@helper
def _perturb_chain(
    axes: np.ndarray,
    rows: Rows,
    c: int,
    pull: float,
    noise: float,
    source: Source,
    total: np.ndarray,
    adds: bool,
) -> None:
    is_direct = not adds and len(axes) == 0
    force = total if is_direct else rows.work[0]
    _perturb_rows(rows, c, total.dtype.type(pull), total.dtype.type(noise), source, force)
    if len(axes):
        if not adds:
            total.fill(0)
        add_differences_adjoint(force, axes, total)
    elif not is_direct:
        for i in range(len(total)):
            total[i] += force[i]


@lean_kernel
def draw_term(
    term: Constants,
    rows: Rows,
    x: np.ndarray,
    gains: np.ndarray,
    stream: Stream,
    energy: np.ndarray,
) -> None:
    """Draw the latents at x, and add to each chain's energy."""
    for c in range(len(x)):
        gain, source = x.dtype.type(gains[c, term.number]), source_of(stream, term.number, c)
        energy[c] += _draw_chain(term, rows, c, x[c], gain, source)


@lean_kernel
def perturb_term(
    axes: np.ndarray,
    number: int,
    rows: Rows,
    pull: float,
    noise: float,
    stream: Stream,
    total: np.ndarray,
    adds: bool,
) -> None:
    """Set `total`, or add to it: K^T (pull * precision * residual + noise * precision**0.5 * N)."""
    for c in range(len(total)):
        _perturb_chain(axes, rows, c, pull, noise, source_of(stream, number, c), total[c], adds)


@lean_kernel
def draw_and_perturb_term(
    term: Constants,
    rows: Rows,
    x: np.ndarray,
    pull: float,
    noise: float,
    stream: Stream,
    energy: np.ndarray,
    total: np.ndarray,
    adds: bool,
) -> None:
    for c in range(len(x)):
        source = source_of(stream, term.number, c)
        energy[c] += _draw_chain(term, rows, c, x[c], x.dtype.type(1), source)
        _perturb_chain(term.axes, rows, c, pull, noise, source, total[c], adds)

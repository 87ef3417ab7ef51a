"""A projector's rays and rows, in the order in which the kernels of `radon.py` read them."""

from typing import NamedTuple

import numpy as np

from glmimaging.cpu.simd import WIDE_LANES
from glmimaging.operators.radon import PHASES, REACH, TAPS, Beams, first_teeth, slant

BLOCK = 4 * WIDE_LANES  # pixels whose sums stay in registers
STRIP = 256  # rows, of which a slanted band stays in the second cache while views pass over it
SUMMED_AT_ONCE = 16  # combs of a projection
SPREAD_AT_ONCE = 8  # combs of a back-projection, whose teeth in use stay in the first cache


class Combs(NamedTuple):
    """Those that sum rows, or those that sum columns, in the order of their slopes.

    They share one origin. Views half a turn apart share a comb.
    """

    height: int  # of what they sum
    width: int
    length: int  # of one phase of a comb, in pixels
    slopes: np.ndarray  # without their signs
    spans: np.ndarray  # (combs, 2): the pixels that rows or rays reach, in whole blocks
    sources: np.ndarray  # where the comb's origin lies in the flat rows, for each row of each comb
    runs: np.ndarray  # (strips, blocks, combs, PHASES, 2): the sources that meet a block
    places: np.ndarray  # (groups, rows, SPREAD_AT_ONCE): where a row begins in a group's combs
    first_rays: np.ndarray  # where each comb's rays begin in the arrays below, and the last end
    starts: np.ndarray  # the tooth of each ray's first tap
    fractions: np.ndarray  # how far its centre lies past a tooth, in pixels
    gains: np.ndarray
    rays: np.ndarray


def combs_of(shape: tuple[int, ...], beams: Beams) -> dict[bool, Combs]:
    """By whether they sum columns."""
    kinds, cosines, slopes = np.array([slant(angle) for angle in beams.angles]).T
    found = {}
    for by_columns in (False, True):
        if len(views := np.flatnonzero(kinds == by_columns)):
            views = views[np.argsort(slopes[views], stable=True)]
            height, width = shape[::-1] if by_columns else shape
            found[by_columns] = _combs(height, width, beams, views, cosines[views], slopes[views])
    return found


def _combs(
    height: int,
    width: int,
    beams: Beams,
    views: np.ndarray,
    cosines: np.ndarray,
    slopes: np.ndarray,
) -> Combs:
    origin = PHASES * (height // 2 + width // 2 + 2 * REACH)
    teeth = (first_teeth(height, width, slopes[:, None]) + origin).astype(np.int32)
    is_new = np.append(True, (np.diff(slopes) > 1e-9) | np.diff(teeth, axis=0).any(axis=1))
    lowest, highest = teeth.min(axis=1), teeth.max(axis=1) + PHASES * (width - 1)

    counts = np.diff(beams.first_rays)[views]
    ends = np.cumsum(counts)
    chosen = np.arange(ends[-1]) + np.repeat(beams.first_rays[views] - ends + counts, counts)
    cosines = np.repeat(cosines, counts)
    centres = PHASES * beams.distances[chosen] / cosines
    floors = np.floor(centres)
    starts = floors + (origin - (TAPS // 2 - 1))
    meets = (starts > np.repeat(lowest - TAPS, counts)) & (starts <= np.repeat(highest, counts))
    first_rays = np.append(0, np.cumsum(meets))[np.append((ends - counts)[is_new], ends[-1])]

    spans = np.stack([lowest - TAPS, highest + TAPS], axis=1)[is_new] // (PHASES * BLOCK) + [0, 1]
    blocks = int(spans.max())
    # An odd number of cache lines keeps the phases from competing for the same sets.
    length = BLOCK * (blocks + 1) + 16
    shifts, phases = np.divmod(teeth[is_new], PHASES)
    return Combs(
        height,
        width,
        length,
        np.abs(slopes[is_new]),
        BLOCK * spans,
        *_runs(shifts, phases, width, blocks),
        _places(shifts, phases, length),
        first_rays,
        starts[meets].astype(np.uint32),
        ((centres - floors) / PHASES).astype(np.float32)[meets],
        (beams.shares[chosen] / np.abs(cosines)).astype(np.float32)[meets],
        beams.rays[chosen].astype(np.uint32)[meets],
    )


def pitch_of(width: int) -> int:
    """Of the flat rows: a margin of zeros, and an odd number of cache lines in all."""
    return 16 * ((width + BLOCK + 15) // 16 | 1)


def _runs(
    shifts: np.ndarray, phases: np.ndarray, width: int, blocks: int
) -> tuple[np.ndarray, np.ndarray]:
    """Sorted by comb, strip, phase and shift, the rows that meet a block follow each other."""
    count, height = shifts.shape
    rows, strips, room = np.arange(height), -(-height // STRIP), BLOCK * blocks
    groups = np.arange(count * strips * PHASES).reshape(count, strips, PHASES)
    keys = ((groups[:, rows * strips // height, 0] + phases) * room + shifts).ravel()
    order = np.argsort(keys, stable=True)
    sources = (BLOCK + rows * pitch_of(width) - shifts).ravel()[order]
    limits = (BLOCK * np.arange(blocks)[:, None] + [1 - width, BLOCK]).clip(0)
    runs = np.searchsorted(keys[order], room * groups[..., None, None] + limits)
    return sources.astype(np.int32), runs.transpose(1, 3, 0, 2, 4).astype(np.uint32, order="C")


def _places(shifts: np.ndarray, phases: np.ndarray, length: int) -> np.ndarray:
    count, height = shifts.shape
    places = np.zeros((count + -count % SPREAD_AT_ONCE, height), np.uint32)
    slots = np.arange(count)[:, None] % SPREAD_AT_ONCE
    places[:count] = (slots * PHASES + phases) * length + shifts
    return np.ascontiguousarray(places.reshape(-1, SPREAD_AT_ONCE, height).swapaxes(1, 2))

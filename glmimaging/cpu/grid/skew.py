"""Copies between an image's own order and the solver's.

Read with one pixel fewer to each row, the image has its anti-diagonals in columns. So away from
where they wrap, the copy is a transposition, which is done eight by eight in registers.
"""

from typing import NamedTuple

import numpy as np

from glmimaging.cpu.jit import helper
from glmimaging.cpu.simd import LANES, transpose


class Skew(NamedTuple):
    blocks: np.ndarray  # rows of (first entry, its place)
    singles: np.ndarray  # rows of (entry, its place), for what no block covers
    entry_stride: int  # between a block's rows
    place_stride: int


def plan_skew(places: np.ndarray, layer_stride: int) -> Skew:
    """For the copy that puts each entry of an array at `places`, an array of the same shape."""
    row, places = max(1, places.shape[-1] - 1), places.ravel()
    bands, across = len(places) // (LANES * row), row // LANES

    def in_blocks(flat: np.ndarray) -> np.ndarray:
        rows = flat[: bands * LANES * row].reshape(bands, LANES, row)[..., : across * LANES]
        return rows.reshape(bands, LANES, across, LANES).swapaxes(1, 2)

    blocks, steps = in_blocks(places), np.arange(LANES, dtype=np.uint32)
    transposed = blocks[..., :1, :1] + (steps[:, None] + layer_stride * steps)
    is_regular = (blocks == transposed).all(axis=(2, 3))
    is_single = np.ones(len(places), bool)
    in_blocks(is_single)[is_regular] = False
    band, column = np.nonzero(is_regular)
    pairs = (
        np.stack([entries.astype(np.uint32), places[entries]], axis=1)
        for entries in (LANES * (band * row + column), np.flatnonzero(is_single))
    )
    return Skew(next(pairs), next(pairs), row, layer_stride)


@helper
def scatter(skew: Skew, entries: np.ndarray, out: np.ndarray) -> None:
    blocks, singles, entry_stride, place_stride = skew
    for k in range(len(blocks)):
        transpose(entries, blocks[k, 0], entry_stride, out, blocks[k, 1], place_stride)
    for k in range(len(singles)):
        out[singles[k, 1]] = entries[singles[k, 0]]


@helper
def gather(skew: Skew, values: np.ndarray, entries: np.ndarray) -> None:
    blocks, singles, entry_stride, place_stride = skew
    for k in range(len(blocks)):
        transpose(values, blocks[k, 1], place_stride, entries, blocks[k, 0], entry_stride)
    for k in range(len(singles)):
        entries[singles[k, 0]] = values[singles[k, 1]]

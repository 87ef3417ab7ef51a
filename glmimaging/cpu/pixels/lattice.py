"""A prior's precision matrix as weights on edges between the entries of a flat image.

A prior that ignores the image's mean is, given its latents, a sum of ``weight * (x[i] - x[j])**2``.
Its edges have only a few `offsets` j - i, so each offset gets a row of weights, held at the earlier
pixel and zero where there is no edge. That form serves any number of axes and every boundary.
"""

from typing import Any, NamedTuple

import numpy as np

from glmimaging.cpu.filters.vectors import BLOCK
from glmimaging.cpu.simd import LANES

MAX_SEGMENT = 256
NEAR = 2 * LANES  # offsets below this lie within a segment
MAX_UNROLLED = 4  # offsets; each count up to this is compiled separately


class Lattice(NamedTuple):
    size: int
    offsets: Any  # a tuple or an array
    rows: Any  # where each offset's row of weights begins
    # Pixels are updated a segment at a time. No edge fits within one but the near ones.
    segment: int
    near: np.ndarray  # rows of (offset, start of its weights)
    colours: np.ndarray  # for each colour, 1 at its places in a segment; no near edge links two
    slack: int  # kernels read so far beyond either end of an image
    n_weights: int


def make_lattice(size: int, offsets: list[int]) -> Lattice:
    shortest_far = min([MAX_SEGMENT, *(offset for offset in offsets if offset >= NEAR)])
    unit = 4 * LANES if shortest_far >= 4 * LANES else LANES  # which LLVM's loops take whole
    slack = BLOCK * (max(offsets) // BLOCK + 2)
    # A row is read from its offset before its start, so zeros lie between the rows.
    pitch = BLOCK * (size // BLOCK + 1) + slack + LANES
    rows = [slack + pitch * index for index in range(len(offsets))]
    near = np.array([pair for pair in zip(offsets, rows, strict=True) if pair[0] < NEAR], np.int64)
    near = near.reshape(-1, 2)
    period = next(count for count in range(1, NEAR + 1) if np.all(near[:, 0] % count))
    colours = np.arange(MAX_SEGMENT) % period == np.arange(period)[:, None]
    held: Any = tuple if len(offsets) <= MAX_UNROLLED else np.array
    return Lattice(
        size,
        held(offsets),
        held(rows),
        shortest_far // unit * unit,
        near,
        colours.astype(np.float32),
        slack,
        rows[-1] + pitch,
    )

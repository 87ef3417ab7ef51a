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
MAX_UNROLLED = 4  # offsets; each count up to this is compiled separately


class Lattice(NamedTuple):
    size: int
    offsets: Any  # a tuple or an array
    rows: Any  # where each offset's row of weights begins
    # Pixels are updated a segment at a time. The edges that fit within one are `near`.
    segment: int
    near: np.ndarray  # indices of offsets
    is_chain: bool  # the only near offset is 1
    slack: int  # kernels read so far beyond either end of an image
    n_weights: int


def make_lattice(size: int, offsets: list[int]) -> Lattice:
    shortest_far = min([MAX_SEGMENT, *(offset for offset in offsets if offset >= 2 * LANES)])
    unit = 4 * LANES if shortest_far >= 4 * LANES else LANES  # which LLVM's loops take whole
    segment = shortest_far // unit * unit
    near = [index for index, offset in enumerate(offsets) if offset < segment]
    slack = BLOCK * (max(offsets) // BLOCK + 2)
    # A row is read from its offset before its start, so zeros lie between the rows.
    pitch = BLOCK * (size // BLOCK + 1) + slack + LANES
    rows = [slack + pitch * index for index in range(len(offsets))]
    held: Any = tuple if len(offsets) <= MAX_UNROLLED else np.array
    is_chain = [offsets[index] for index in near] == [1]
    return Lattice(
        size,
        held(offsets),
        held(rows),
        segment,
        np.array(near, np.int64),
        is_chain,
        slack,
        rows[-1] + pitch,
    )

"""Intervals of each pixel's draws, in memory that does not grow with the image."""

from collections.abc import Iterator, Sequence

import numpy as np

from glmimaging.diagnostics.intervals import central_intervals
from glmimaging.results.draws import Draws

BLOCK_VALUES = 2**17  # sorting within the cache is several times faster than across whole images


def interval_blocks(draws: Draws, levels: Sequence[float]) -> Iterator[tuple[slice, np.ndarray]]:
    """Each block of the flattened image, with its bounds of shape (levels, 2, pixels)."""
    raw = draws.raw.reshape(*draws.raw.shape[: 3 if draws.units.is_complex else 2], -1)
    width = max(1, BLOCK_VALUES // int(draws.counts.sum()))
    for first in range(0, raw.shape[-1], width):
        block = slice(first, first + width)
        yield block, central_intervals(draws._replace(raw=raw[..., block]).values(), levels)

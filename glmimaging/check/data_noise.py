"""The noise that an image shows by itself, against the noise that was stated.

A flexible prior passes off excess noise as texture, so the residual may not show it.
"""

import math
from typing import NamedTuple

import numpy as np

from glmimaging.check.residuals import Level
from glmimaging.noise.finding.blocks import Blocks, fullest_blocks, windows
from glmimaging.noise.finding.estimator import (
    FEWEST_FOR_BOUNDS,
    slope,
    variance_bounds,
    white_level,
)

SIDE, SIGNAL_SIDE = 8, 64
MOST_VALUES, FEWEST_VALUES = 2**18, 12  # in all blocks, and in one
DARKEST, BRIGHTEST = 0.3, 0.2  # shares of the blocks
FLAT_SHARE = 1 / 3  # noise that is not quite white shows too little in the very flattest blocks


class DataNoise(NamedTuple):
    overall: Level
    dark: Level
    bright: Level
    slope: float  # see `estimator.slope`


def noise_in_data(
    y: np.ndarray, sigma: np.ndarray, observed: np.ndarray, axes: int, faintest: float = 0.0
) -> DataNoise | None:
    """In units of `sigma`. None if `y` has too few usable blocks along its last `axes` axes.

    Blocks in which a map of `sigma` is below `faintest` are left out.
    """
    long_axes = tuple(axis for axis in range(-axes, 0) if y.shape[axis] >= SIDE)[-2:]
    sides = (SIDE, SIDE) if len(long_axes) == 2 else (SIGNAL_SIDE,)
    if not long_axes or y.shape[long_axes[-1]] < sides[-1]:
        return None

    def cut(array: np.ndarray) -> np.ndarray:
        return windows(np.broadcast_to(array, y.shape), long_axes, sides, sides, MOST_VALUES)

    values, seen, within = cut(y).astype(np.float64), cut(observed), tuple(range(-len(sides), 0))
    counts = np.maximum(seen.sum(axis=within, keepdims=True), 1)
    brightness = values.sum(axis=within, where=seen) / counts.ravel()
    if sigma.ndim:
        sigma = np.sqrt(np.sum(cut(sigma) ** 2, axis=within, where=seen, keepdims=True) / counts)
        seen = seen & (sigma > faintest)
    scaled = np.divide(values, sigma, out=np.full(values.shape, np.nan), where=seen)
    if (found := fullest_blocks(scaled)) is None:
        return None
    blocks, order = found[0], np.argsort(brightness[found[1]])
    if len(order) < 2 * FEWEST_FOR_BOUNDS or blocks.power.shape[1] < FEWEST_VALUES:
        return None
    dark, bright = (max(FEWEST_FOR_BOUNDS, int(s * len(order))) for s in (DARKEST, BRIGHTEST))
    parts = blocks, blocks.some(order[:dark]), blocks.some(order[-bright:])
    overall, in_dark, in_bright = map(_level, parts)
    return DataNoise(overall, in_dark, in_bright, slope(blocks))


def _level(blocks: Blocks) -> Level:
    return Level(
        *map(math.sqrt, (white_level(blocks, FLAT_SHARE).variance, *variance_bounds(blocks)))
    )

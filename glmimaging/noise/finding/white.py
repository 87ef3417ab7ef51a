"""The level of white noise in a picture."""

import math
from typing import Any

import numpy as np

from glmimaging._base.voice import rounded
from glmimaging.noise.finding.blocks import MOST_VALUES, Blocks, cut_blocks, fullest_blocks, windows
from glmimaging.noise.finding.estimator import white_level
from glmimaging.observation import Observation
from glmimaging.observation.clipping import find_clipping

SIDES = {1: 32, 2: 8}  # of a block, by the number of axes; 4 for more
FEWEST_BLOCKS = 8
MOST_CHANNELS = 8  # that may each have noise of their own; more are frames of one camera
UNLIKE = 1.5  # a ratio of two channels' variances that one model will not do for
SMALLEST_SIGMA = 1e-3  # of the data's span, where it shows no noise


def shows_its_noise(observation: Observation) -> bool:
    return observation.is_picture and are_enough(
        blocks_of(observation, observation.values, observation.observed)
    )


def white_sigma(observation: Observation, saturation: float | None) -> Any:
    """One number, or one for each channel if they differ. Choices are rounded, to be retyped."""
    y, usable, axes = observation.y, unclipped(observation, saturation), observation.data_axes
    if y.ndim > axes and len(y) <= MOST_CHANNELS:
        each = np.array([sigma_of(observation, *pair) for pair in zip(y, usable, strict=True)])
        if each.max() ** 2 > UNLIKE * each.min() ** 2:
            return observation.layout.from_planes(each.reshape(-1, *[1] * axes))
    return sigma_of(observation, y, usable)


def sigma_of(observation: Observation, planes: np.ndarray, usable: np.ndarray) -> float:
    blocks = blocks_of(observation, planes, usable)
    if not are_enough(blocks):
        blocks = blocks_of(observation, observation.filled(observation.y), np.asarray(True))
    variance = white_level(blocks).variance if blocks.power.shape[1] >= 8 else np.var(blocks.values)
    if observation.dtype.kind in "iu":
        variance = max(variance, 1 / 12)  # which rounding adds
    sigma, least = math.sqrt(variance), least_sigma(observation)
    return rounded(sigma if sigma > 0.01 * least else least)


def sigma_among_gaps(observation: Observation) -> float:
    """For pictures with too few whole blocks. It is infinite if their blocks are too empty."""
    values, sides = np.where(observation.mask, observation.y, np.nan), (SIDES[2],) * 2
    found = fullest_blocks(windows(values, (-2, -1), sides, [SIDES[2] // 2] * 2, MOST_VALUES))
    return math.sqrt(white_level(found[0]).variance) if found and are_enough(found[0]) else math.inf


def least_sigma(observation: Observation) -> float:
    return SMALLEST_SIGMA * float(np.ptp(observation.y[observation.mask])) or SMALLEST_SIGMA


def blocks_of(observation: Observation, planes: np.ndarray, usable: np.ndarray) -> Blocks:
    axes = observation.data_axes
    return cut_blocks(planes, usable, axes, SIDES.get(axes, 4))


def are_enough(blocks: Blocks) -> bool:
    return len(blocks.values) >= FEWEST_BLOCKS and blocks.power.shape[1] >= 8


def unclipped(observation: Observation, saturation: float | None) -> np.ndarray:
    """False where values pile up at a limit. Lone ones pass, or no block might be left."""
    from scipy.ndimage import uniform_filter

    y, observed = observation.y, observation.mask
    is_clipped = np.zeros(y.shape, bool) if saturation is None else y >= saturation
    if (clipping := find_clipping(y, observed)) is not None:
        is_clipped |= clipping.is_clipped(y)
    if not is_clipped.any():
        return observed
    share = uniform_filter(is_clipped.astype(np.float32), 5, axes=range(-observation.data_axes, 0))
    return np.asarray(observed & (share < 0.1))

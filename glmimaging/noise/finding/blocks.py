"""Cosine spectra of small blocks of the data, in the flattest of which the noise shows."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from glmimaging._base.arrays import Shape
from glmimaging.observation.chance import scatter

MOST_VALUES = 2**20
# A frequency is an eigenvalue of the Laplacian, scaled to run from 0 to 1. The middle band tells
# which blocks are flat, and the high band measures them. White noise is independent between the
# two, so the choice does not bias the measurement.
MIDDLE_BAND = (0.1, 0.5)
FLAT = 1.3  # the most power that a flat block has in the middle band, in units of the noise
FEWEST_FLAT = 0.15  # of the blocks


class Blocks(NamedTuple):
    values: np.ndarray  # (blocks, *sides)
    power: np.ndarray  # (blocks, coefficients)
    frequency: np.ndarray  # of each coefficient
    overlap: float  # how many of the blocks hold each value

    @property
    def means(self) -> np.ndarray:
        return np.asarray(self.values.mean(axis=tuple(range(1, self.values.ndim))))

    def some(self, index: np.ndarray) -> "Blocks":
        return self._replace(values=self.values[index], power=self.power[index])

    def band(self, least: float, most: float = 1.0) -> np.ndarray:
        """Each block's mean power between two frequencies."""
        return np.asarray(self.power[:, self.is_within(least, most)].mean(axis=1))

    def is_within(self, least: float, most: float = 1.0) -> np.ndarray:
        return (self.frequency > least) & (self.frequency <= most)


class Level(NamedTuple):
    """Of white noise, in the flat ones of some blocks."""

    variance: float
    error: float  # the relative standard error of the variance
    texture: float  # the power in the middle band, in units of the variance
    mean: float
    flat: np.ndarray  # which blocks


def cut_blocks(planes: np.ndarray, usable: np.ndarray, axes: int, side: int) -> Blocks:
    """Half-overlapping blocks along the last `axes` axes, in which every value is `usable`."""
    sides = tuple(min(size, side) for size in planes.shape[-axes:])
    last = tuple(range(-axes, 0))
    strides = [max(1, each // 2) for each in sides]
    every: tuple = (..., *(slice(None, None, stride) for stride in strides), *[slice(None)] * axes)
    windows, are_usable = (
        np.lib.stride_tricks.sliding_window_view(array, sides, last)[every]
        for array in (planes, np.broadcast_to(usable, planes.shape))
    )
    places = windows.shape[:-axes]
    chosen = np.unravel_index(scatter(math.prod(places), MOST_VALUES // math.prod(sides)), places)
    values = windows[chosen][are_usable[chosen].all(axis=last)].astype(np.float64)
    power = scipy.fft.dctn(values, axes=last, norm="ortho").reshape(-1, math.prod(sides)) ** 2
    overlap = max(1.0, len(chosen[0]) * math.prod(sides) / planes.size)
    return Blocks(values, power, _frequencies(sides), overlap)


def white_level(blocks: Blocks) -> Level:
    middle, high = blocks.band(*MIDDLE_BAND), blocks.band(MIDDLE_BAND[1])
    order, fewest = np.argsort(middle), math.ceil(FEWEST_FLAT * len(middle))
    flat = order[:fewest]
    for _ in range(3):
        flat = order[: max(fewest, int(np.count_nonzero(middle <= FLAT * high[flat].mean())))]
    variance = float(high[flat].mean())
    count = len(flat) * np.count_nonzero(blocks.is_within(MIDDLE_BAND[1]))
    # Half-overlapping blocks repeat about half of each other's evidence.
    error = math.sqrt(2 * max(1.0, blocks.overlap / 2) / count)
    texture = float(middle[flat].mean()) / variance if variance else math.inf
    return Level(variance, error, texture, float(blocks.means[flat].mean()), flat)


def _frequencies(sides: Shape) -> np.ndarray:
    long = [side for side in sides if side > 1] or [1]
    index = np.indices(long).reshape(len(long), -1)
    return np.asarray(np.mean(np.sin(np.pi / 2 * index.T / long) ** 2, axis=1))

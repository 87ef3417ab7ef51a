"""The random choices of which scenes and instruments are made."""

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from scipy import ndimage

Item = TypeVar("Item")


class Dice(np.random.Generator):
    def __init__(self, seed: int | list[int]) -> None:
        super().__init__(np.random.PCG64(seed))

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def scale(self, least: float, most: float) -> float:
        """A number whose logarithm is uniform."""
        return math.exp(self.uniform(math.log(least), math.log(most)))

    def pick(self, weights: Mapping[Item, float]) -> Item:
        totals = np.cumsum(list(weights.values()))
        return list(weights)[np.searchsorted(totals, self.random() * totals[-1])]

    def white(self, shape: tuple[int, ...]) -> np.ndarray:
        return self.standard_normal(shape, dtype=np.float32)

    def grain(self, shape: tuple[int, ...], width: float, stretch: float = 1.0) -> np.ndarray:
        """Noise of unit variance, blurred along the last two axes."""
        noise = blurred(self.white(shape), width * stretch, width / stretch, mode="wrap")
        return noise / noise.std()

    def field(self, shape: tuple[int, ...], spacing: float) -> np.ndarray:
        """A smooth image of about unit variance, with features `spacing` pixels apart."""
        weights = []
        for size in shape[-2:]:
            knots = np.arange(-1, size / spacing + 2) - self.random()
            bumps = np.exp(-((np.arange(size)[:, None] / spacing - knots) ** 2))
            weights.append((bumps / np.linalg.norm(bumps, axis=1, keepdims=True)).astype("f4"))
        return weights[0] @ self.white((weights[0].shape[1], weights[1].shape[1])) @ weights[1].T


def blurred(
    planes: np.ndarray, rows: float, columns: float | None = None, mode: str = "reflect"
) -> np.ndarray:
    widths = rows, rows if columns is None else columns
    return ndimage.gaussian_filter(planes, widths, mode=mode, truncate=3.5, axes=(-2, -1))

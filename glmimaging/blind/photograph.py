"""The grey pictures that a kernel is found from, and the windows of them that show it best."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from glmimaging.noise.finding.blocks import cut_blocks
from glmimaging.noise.finding.estimator import white_level
from glmimaging.noise.finding.white import are_enough
from glmimaging.observation import Observation

MOST_PLANES = 8  # of channels or frames
MOST_SATURATED = 0.15  # a larger share at the greatest value is a white ground, and not lights
LEAST_NOISE = 0.008  # of the values' std; no blur is so even that it holds to less
CELLS = 4  # along a window's side, by which it moves in the search for the best places


class Photograph(NamedTuple):
    """Arrays have the shape (planes, rows, columns). The values have the mean 0 and the std 1."""

    values: np.ndarray
    usable: np.ndarray  # False where a value is missing or saturated
    sigma: float

    @classmethod
    def of(cls, observation: Observation) -> "Photograph":
        """Colours are averaged. Other channels, and frames, are further views of the same blur."""
        shape = (3 if observation.is_rgb else 1, -1, *observation.grid)
        step = math.ceil(observation.values.reshape(shape).shape[1] / MOST_PLANES)
        values, observed = (
            each.reshape(shape)[:, ::step]
            for each in (observation.filled(observation.values), observation.mask)
        )
        is_saturated = (values == values.max()).any(axis=0)
        usable = is_seen = np.asarray(observed.all(axis=0))
        if 1 < np.count_nonzero(is_saturated) < MOST_SATURATED * is_saturated.size:
            usable = usable & ~ndimage.maximum_filter(is_saturated, 3, axes=(1, 2))
        grey = values.mean(axis=0, dtype=np.float64)
        if not is_seen.all():  # a copy of a neighbour would pass for noise
            grey = _with_gaps_smoothed(grey, is_seen)
        grey -= grey.mean(axis=(1, 2), keepdims=True)
        grey = (grey / (grey.std() or 1)).astype(np.float32)
        blocks = cut_blocks(grey, usable, 2, 8)
        variance = white_level(blocks).variance if are_enough(blocks) else 0
        return cls(grey, usable, max(math.sqrt(variance), LEAST_NOISE))

    @property
    def side(self) -> int:
        """The shorter one."""
        return min(self.values.shape[1:])

    def reduced(self, factor: float) -> "Photograph":
        from PIL import Image

        if factor == 1:
            return self
        size = tuple(round(count / factor) for count in self.values.shape[:0:-1])

        def resized(planes: np.ndarray, method: Image.Resampling) -> np.ndarray:
            return np.array(
                [Image.fromarray(each).resize((size[0], size[1]), method) for each in planes]
            )

        values = resized(self.values, Image.Resampling.LANCZOS)
        usable = resized(self.usable.astype(np.float32), Image.Resampling.BOX) > 0.5
        return Photograph(values, usable, self.sigma / factor)

    def best_windows(self, side: int, count: int) -> "Photograph":
        """Those with the strongest edges in every direction, or all if that is no more."""
        if self.values.size <= count * side**2:
            return self
        rows, columns = (min(size, side) for size in self.values.shape[1:])
        cell = max(min(rows, columns) // CELLS, 1)
        span = rows // cell, columns // cell
        scores = self._weakest_direction(cell, span)
        chosen: list[Any] = []
        while len(chosen) < count and scores.max() >= 0:
            plane, *place = np.unravel_index(scores.argmax(), scores.shape)
            top, left = (
                min(at * cell, size - own)
                for at, size, own in zip(place, self.values.shape[1:], (rows, columns), strict=True)
            )
            chosen.append(np.s_[plane, top : top + rows, left : left + columns])
            near = (slice(max(a - n + 2, 0), a + n - 1) for a, n in zip(place, span, strict=True))
            scores[plane][tuple(near)] = -1
        values, usable = (np.stack([each[at] for at in chosen]) for each in self[:2])
        return Photograph(values, usable, self.sigma)

    def _weakest_direction(self, cell: int, span: tuple[int, int]) -> np.ndarray:
        """For windows of `span` cells, the lesser eigenvalue of the gradients' structure tensor."""
        planes, rows, columns = self.values.shape
        cells = planes, rows // cell, cell, columns // cell, cell
        inside = np.s_[:, : cells[1] * cell, : cells[3] * cell]

        def in_cells(values: np.ndarray) -> np.ndarray:
            return np.asarray(values[inside].reshape(cells).mean(axis=(2, 4)))

        slopes = np.gradient(ndimage.uniform_filter(self.values, 3, axes=(1, 2)), axis=(1, 2))
        # A light's edges are the strongest of all, but the blur has not kept their shape.
        weight = in_cells(self.usable) ** 16
        down, both, across = (
            np.lib.stride_tricks.sliding_window_view(in_cells(a * b) * weight, span, (1, 2)).mean(
                axis=(3, 4)
            )
            for a, b in itertools.combinations_with_replacement(slopes, 2)
        )
        return np.asarray(np.maximum(down + across - np.hypot(down - across, 2 * both), 0))


def _with_gaps_smoothed(grey: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
    for _ in range(4):
        grey = np.where(is_seen, grey, ndimage.gaussian_filter(grey, 0.6, axes=(1, 2)))
    return grey

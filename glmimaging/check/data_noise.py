"""The noise that an image shows by itself, against the noise that was stated.

A flexible prior passes off excess noise as texture, so the residual may not show it. Here the data
is cut into blocks, and the power of each is split into three bands of frequency. The middle band
picks the smoothest blocks, the high one holds their noise, and the low one betrays how much of
that may be texture. White noise is independent between the bands, so the picking biases nothing.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from glmimaging._base.arrays import Shape
from glmimaging._base.products import rows_times
from glmimaging.check.residuals import Level
from glmimaging.observation.chance import power_bounds, scatter

SIDE, SIGNAL_SIDE = 8, 64
MOST_BLOCKS, FEWEST_BLOCKS = 4096, 4
MOST_BLOCKS_WITH_GAPS, FEWEST_VALUES = 256, 12  # such blocks cost far more
# A frequency is an eigenvalue of the Laplacian, scaled to run from 0 to 1.
BAND_EDGES = (0.03, 0.17, 0.45, 1.0)
# The most power that an image is taken to have in the high band, for each unit in the two others.
WHITEST_TEXTURE = (0.2, 0.6)
SMOOTH_SHARES = (1 / 2, 1 / 4, 1 / 8)
DARKEST, BRIGHTEST = 0.3, 0.2  # shares of the blocks
LOW, MIDDLE, HIGH = range(3)


class DataNoise(NamedTuple):
    overall: Level
    dark: Level
    bright: Level
    slope: float  # power in the middle band over that in the high one: 1 for white noise


def noise_in_data(
    y: np.ndarray, sigma: np.ndarray, observed: np.ndarray, axes: int, faintest: float = 0.0
) -> DataNoise | None:
    """In units of `sigma`. None if `y` has too few usable blocks along its last `axes` axes.

    Blocks in which a map of `sigma` is below `faintest` are left out.
    """
    long_axes = [axis for axis in range(y.ndim - axes, y.ndim) if y.shape[axis] >= SIDE][-2:]
    sides = (SIDE, SIDE) if len(long_axes) == 2 else (SIGNAL_SIDE,)
    if not long_axes or y.shape[long_axes[-1]] < sides[-1]:
        return None

    def cut(array: np.ndarray) -> np.ndarray:
        return _blocks(np.broadcast_to(array, y.shape), long_axes, sides)

    blocks = cut(y)
    seen = np.ones(blocks.shape, bool) if observed.all() else cut(observed)
    if sigma.ndim:
        counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
        sigma = np.sqrt(np.sum(cut(sigma) ** 2, axis=1, where=seen, keepdims=True) / counts)
        seen = seen & (sigma > faintest)
    chosen, size = _usable(blocks, seen)
    if len(chosen) < 2 * FEWEST_BLOCKS or size < FEWEST_VALUES:
        return None
    blocks, seen = blocks[chosen].astype(np.float64, copy=False), seen[chosen]
    brightness = blocks.mean(axis=1, where=seen, keepdims=True)
    sigma = sigma[chosen] if sigma.ndim else sigma
    bands = _Bands(np.where(seen, (blocks - brightness) / sigma, np.nan), sides, size)
    order = np.argsort(brightness[:, 0])
    dark, bright = (max(FEWEST_BLOCKS, int(share * len(order))) for share in (DARKEST, BRIGHTEST))
    return DataNoise(
        bands.level(order), bands.level(order[:dark]), bands.level(order[-bright:]), bands.slope()
    )


def _usable(blocks: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, int]:
    """The fuller blocks, and how many values each of them has at least."""
    counts = np.count_nonzero(seen, axis=1)
    first = np.take_along_axis(blocks, seen.argmax(axis=1)[:, None], axis=1)
    counts[~((blocks != first) & seen).any(axis=1)] = 0  # a blank block is padding
    if not counts.any():
        return np.flatnonzero(counts), 0
    ranked = np.sort(counts[counts > 0])[::-1]
    size = int(ranked[min(len(ranked) // 2, MOST_BLOCKS_WITH_GAPS)])
    chosen = np.flatnonzero(counts >= size)
    is_whole = size == blocks.shape[1]
    return chosen if is_whole else chosen[scatter(len(chosen), MOST_BLOCKS_WITH_GAPS)], size


class _Bands:
    def __init__(self, blocks: np.ndarray, sides: Shape, size: int) -> None:
        """Each row of `blocks` has NaN in its gaps, and at least `size` values."""
        basis, members = _cosines(sides)
        if size == len(basis):
            spectra = rows_times(blocks, basis)
        else:
            spectra = _spectra_with_gaps(blocks, basis, size)
            members = members[np.arange(size) * len(basis) // size]
        self._blocks, self._sizes = blocks.reshape(-1, *sides), members.sum(axis=0).tolist()
        self._power = rows_times(spectra**2, members) / self._sizes
        # Gaps alias texture, which makes it whiter.
        self._whitest = [share ** (size / len(basis)) ** 0.4 for share in WHITEST_TEXTURE]

    def level(self, chosen: np.ndarray) -> Level:
        """The tightest bounds that the smoothest of the `chosen` blocks set."""
        ranked = chosen[np.argsort(self._power[chosen, MIDDLE])]
        counts = [max(FEWEST_BLOCKS, int(share * len(ranked))) for share in SMOOTH_SHARES]
        totals = np.cumsum(self._power[ranked[: counts[0]]], axis=0)
        least, most = 0.0, math.inf
        for count in counts:
            low, middle, high = (totals[count - 1] / count).tolist()
            fewer, more = power_bounds(high, count * self._sizes[HIGH])
            texture = max(
                share * max(lower - high, 0.0) / (1 - share)
                for share, lower in zip(self._whitest, (low, middle), strict=True)
            )
            # A fine pattern has less power in the low band than noise would.
            ceiling = power_bounds(low, count * self._sizes[LOW])[1]
            least, most = max(least, min(fewer - texture, ceiling)), min(most, more)
        if least > 1:
            least = min(least, 1.2 * self._typical_power(ranked[: counts[0]]))
        estimate = totals[counts[1] - 1, HIGH] / counts[1]
        return Level(*map(math.sqrt, (estimate, min(least, most), most)))

    def slope(self) -> float:
        """Of the blocks that are smoothest in the low band."""
        count = max(FEWEST_BLOCKS, len(self._power) // 4)
        _, middle, high = self._power[np.argsort(self._power[:, LOW])[:count]].sum(axis=0)
        return float(middle / high) if high else math.inf

    def _typical_power(self, chosen: np.ndarray) -> float:
        """Of the median pixel's roughness. Specks are as white as noise, but spare most pixels."""
        roughness = self._blocks[chosen[:: 1 + len(chosen) // 64]]
        for axis in range(1, roughness.ndim):
            roughness = np.diff(roughness, axis=axis) / math.sqrt(2)
        sizes = np.abs(roughness[np.isfinite(roughness)])
        return float(np.median(sizes) / 0.6745) ** 2 if sizes.size else 0.0


def _spectra_with_gaps(blocks: np.ndarray, basis: np.ndarray, size: int) -> np.ndarray:
    """In the slowest cosines, made orthonormal on `size` values of each block."""
    order = np.random.default_rng(0).permutation(len(basis))  # which values a fuller block spares
    kept = order[np.argsort(np.isnan(blocks[:, order]), axis=1, kind="stable")[:, :size]]
    values = np.take_along_axis(blocks, kept, axis=1)
    joined = np.concatenate([basis[kept, :size], values[..., None]], axis=2)
    return np.asarray(np.linalg.qr(joined, mode="r"))[..., -1]


@cache
def _cosines(sides: Shape) -> tuple[np.ndarray, np.ndarray]:
    """A column for each cosine on a flat block, slowest first, and a row that marks its band."""
    size = math.prod(sides)
    impulses = np.eye(size).reshape(size, *sides)
    basis = scipy.fft.dctn(impulses, axes=range(1, impulses.ndim), norm="ortho").reshape(size, size)
    index = np.indices(sides).reshape(len(sides), -1)
    frequency = np.mean(np.sin(np.pi / 2 * index.T / sides) ** 2, axis=1)
    order = np.argsort(frequency, kind="stable")
    return basis[:, order], 1.0 * (np.digitize(frequency[order], BAND_EDGES)[:, None] == [1, 2, 3])


def _blocks(array: np.ndarray, axes: list[int], sides: Shape) -> np.ndarray:
    """A row for each block that tiles `axes`, or for an even scatter of them if there are many."""
    windows = np.lib.stride_tricks.sliding_window_view(array, sides, tuple(axes))
    steps = dict(zip(axes, sides, strict=True))
    tiles = windows[tuple(slice(None, None, steps.get(axis)) for axis in range(array.ndim))]
    places = tiles.shape[: array.ndim]
    if math.prod(places) > MOST_BLOCKS:
        tiles = tiles[np.unravel_index(scatter(math.prod(places), MOST_BLOCKS), places)]
    return tiles.reshape(-1, math.prod(sides))

"""What the residuals of a few draws say about the model.

If the model is right, a draw and the true image are exchangeable given the data. So the data less
a draw's clean data is distributed just as the noise is, and is independent of that draw.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glmimaging.factors import Factor
from glmimaging.observation.chance import power_bounds, scatter

LARGEST_BLOCK = 64  # values
FEWEST_BLOCKS = 16
MOST_SORTED = 2**14
BRIGHTNESS_GROUPS = 4
# Heavy tails are chosen so that outliers do no harm, and so none may count for more than this.
LARGEST_SCORE = 3.0
OUTLIER = 4.0  # times the robust level of the residual


class Scale(NamedTuple):
    """The residual summed over blocks of one size, in units of the noise in such sums."""

    side: int
    blocks: int
    power: float  # the mean square, which is 1 if the model fits
    spread: float  # the variance between draws: how much of the noise the image takes up

    def least_error_ratio(self, tolerance: float) -> float:
        """The error of the clean data's mean over its std, or what chance leaves of that.

        By Stein's identity its square is ``1 + (power - 1) / spread``. The noise may be `tolerance`
        times as large as was stated.
        """
        excess = power_bounds(self.power, self.blocks)[0] - tolerance**2
        return math.sqrt(1 + max(excess, 0.0) / max(self.spread, 0.01))


class Level(NamedTuple):
    """Of noise, as a multiple of what was stated, with the bounds that chance leaves."""

    estimate: float
    least: float
    most: float


def level_of(power: float, count: float) -> Level:
    return Level(*map(math.sqrt, (power, *power_bounds(power, count))))


class NormalScores:
    """Maps values of a factor's standard form to standard normal ones, quantile for quantile."""

    def __init__(self, factor: Factor) -> None:
        from scipy.special import ndtri

        edges = np.sinh(np.linspace(-25, 25, 2002))
        centres = (edges[1:] + edges[:-1]) / 2
        mass = np.exp(factor.standard_log_density(centres)) * np.diff(edges)
        below = np.cumsum(mass)[:-1] / mass.sum()
        scores = ndtri(below)
        is_kept = np.abs(scores) < LARGEST_SCORE
        self._values, self._scores = edges[1:-1][is_kept], scores[is_kept]
        # The standard deviation, but for the far tails, which may make it infinite.
        self.spread = math.sqrt(np.average(self._values**2, weights=mass[1:][is_kept]))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self._values, self._scores).astype(np.float32)


def normal_above(least: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Quantiles of a standard normal value that is known to be at least `least`."""
    from scipy.special import log_ndtr, ndtri_exp

    return -ndtri_exp(np.log1p(-uniform) + log_ndtr(-least.astype(np.float64)) - 1e-16)


def scales_of(residuals: np.ndarray, live: np.ndarray, axes: int) -> list[Scale]:
    """Single values, then ever larger blocks along the last `axes` axes.

    `residuals` has an entry for each independent draw, and is zero where `live` is False.
    """
    arrays = [residuals] if live.all() else [residuals, live.astype(np.float32)]
    return with_enough_blocks(
        [
            scale_of(side, sums[0], sums[1] if len(sums) > 1 else None, size)
            for side, size, sums in block_sums(arrays, axes, LARGEST_BLOCK)
        ]
    )


def block_sums(
    arrays: list[np.ndarray], axes: int, largest: float
) -> Iterator[tuple[int, int, list[np.ndarray]]]:
    """A block's side and size, and the sums of `arrays` over such blocks, from single values up."""
    side = size = 1
    yield side, size, arrays
    while size < largest and (pooled := [a for a in range(-axes, 0) if arrays[0].shape[a] > 1]):
        for axis in pooled:
            arrays = [_pair_sums(array, axis) for array in arrays]
        side, size = 2 * side, size * 2 ** len(pooled)
        yield side, size, arrays


def with_enough_blocks(scales: list[Scale]) -> list[Scale]:
    return scales[:1] + [scale for scale in scales[1:] if scale.blocks >= FEWEST_BLOCKS]


def _pair_sums(values: np.ndarray, axis: int) -> np.ndarray:
    end, before = values.shape[axis] // 2 * 2, (slice(None),) * (values.ndim + axis)
    return values[*before, 0:end:2] + values[*before, 1:end:2]


def scale_of(side: int, sums: np.ndarray, counts: np.ndarray | None, size: int) -> Scale:
    """Each of `sums` has `size` terms, of which `counts` are live, or else all."""
    draws, count = len(sums), sums[0].size if counts is None else int(np.count_nonzero(counts))
    if counts is not None and size > 1:
        sums, size = sums / np.sqrt(np.maximum(counts, 1)), 1
    total = max(count, 1) * size
    power = sum(map(_sum_of_squares, sums)) / draws / total
    if draws == 1:  # then the image is taken to absorb all that it can, which blames it least
        return Scale(side, count, power, 1.0)
    of_mean = _sum_of_squares(sums.sum(axis=0)) / draws**2 / total
    return Scale(side, count, power, (power - of_mean) * draws / (draws - 1))


def _sum_of_squares(values: np.ndarray) -> float:
    return float(np.square(values).sum())


def some_entries(live: np.ndarray) -> np.ndarray:
    """The flat indices of the live entries, or of a scatter of them if there are many."""
    if live.all():
        return scatter(live.size, MOST_SORTED)
    entries = np.flatnonzero(live)
    return entries[scatter(len(entries), MOST_SORTED)]


def levels_by_brightness(residual: np.ndarray, clean: np.ndarray) -> tuple[Level, Level]:
    """Of one draw's flat `residual` where its `clean` data is darkest, and where brightest."""
    count = max(1, len(residual) // BRIGHTNESS_GROUPS)
    order = np.argsort(clean)
    dark, bright = (_sum_of_squares(residual[part]) for part in (order[:count], order[-count:]))
    return level_of(dark / count, count), level_of(bright / count, count)


def outliers_in(residual: np.ndarray) -> np.ndarray:
    """True for the entries that lie far outside the bulk of the residual, and of the noise."""
    sizes = np.abs(residual)
    return sizes > OUTLIER * max(1.0, float(np.median(sizes)) / 0.6745)

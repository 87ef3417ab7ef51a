"""How a result compares with the ground truth."""

import math
from typing import Any

import numpy as np

from glmimaging import diagnostics
from glmimaging._base.arrays import to_numpy
from glmimaging.diagnostics.intervals import draws_needed
from glmimaging.report.layout import channel_axes, magnitude
from glmimaging.results.intervals import of_gaussian
from glmimaging.results.quantiles import interval_blocks
from glmimaging.results.result import Samples, data_range_of, maps_of, record_of
from glmimaging.results.truth import decibels, psnr
from glmimaging.tiles.layers import Truth
from glmimaging.tiles.result import TiledSamples

SCORES = ("psnr", "naive_psnr", "gain", "ssim", "coverage")
LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
SSIM_WINDOW = 7


def score(result: Samples, truth: Any) -> dict[str, Any]:
    if isinstance(result, TiledSamples):
        return _of_tiles(result, truth)
    mean, peak = to_numpy(result.mean), data_range_of(result)
    of_mean = psnr(mean, truth, peak)
    of_naive = None if (naive := record_of(result).naive) is None else psnr(naive, truth, peak)
    return {
        "psnr": of_mean,
        "naive_psnr": of_naive,
        "gain": None if of_naive is None else of_mean - of_naive,
        "ssim": _ssim(mean, truth, peak, result.settings.get("channel_axis")),
        "coverage": dict(zip(map(str, LEVELS), _coverage(result, truth), strict=True)),
    }


def _of_tiles(result: TiledSamples, truth: Truth) -> dict[str, Any]:
    """SSIM leaves out the windows that lie across a cut."""
    peak, naive, sizes, rows = data_range_of(result), record_of(result).naive, [], []
    assert naive is not None
    for box, mean, true in result.beside(truth):
        std = maps_of(result)[1][box]
        intervals = (of_gaussian(mean, std, level, result.plan) for level in LEVELS)
        inside = [np.mean((low <= true) & (true <= high)) for low, high in intervals]
        squares = [np.mean(((each - true) / peak) ** 2) for each in (mean, naive[box])]
        rows.append([*squares, _ssim(mean, true, peak, result.settings["channel_axis"]), *inside])
        sizes.append(mean.size)
    means = np.ma.filled(
        np.ma.average(np.ma.masked_invalid(np.array(rows, float)), 0, sizes), np.nan
    )
    of_mean, of_naive = map(decibels, means[:2])
    coverage = dict(zip(map(str, LEVELS), means[3:].tolist(), strict=True))
    values = of_mean, of_naive, of_mean - of_naive, float(means[2]), coverage
    return dict(zip(SCORES, values, strict=True))


def _ssim(mean: np.ndarray, truth: np.ndarray, peak: float, channels: Any) -> float | None:
    """scikit-image's, averaged over any axes that are shorter than its window."""
    from skimage.metrics import structural_similarity

    separate = [axis for axis, size in enumerate(mean.shape) if size < SSIM_WINDOW]
    separate += [axis for axis in channel_axes(channels, mean.ndim) if axis not in separate]
    if len(separate) == mean.ndim:
        return None
    if np.iscomplexobj(mean) or np.iscomplexobj(truth):
        mean, truth = np.abs(mean), np.abs(truth)
    pair = [
        np.moveaxis(x / np.float64(peak), separate, range(len(separate))) for x in (mean, truth)
    ]
    planes = [x.reshape(-1, *x.shape[len(separate) :]) for x in pair]
    return float(structural_similarity(*planes, data_range=1.0, channel_axis=0))


def _coverage(result: Samples, truth: np.ndarray) -> list[float]:
    """As `diagnostics.coverage`, with one sort for all levels. NaN for those out of reach."""
    levels = [level for level in LEVELS if can_resolve(result, level)]
    if not levels:
        shares = []
    elif (draws := record_of(result).tallied) is None:
        shares = diagnostics.coverage(result, truth, levels).tolist()
    else:
        values = (np.abs(truth) if draws.units.is_complex else magnitude(truth)).ravel()
        inside = np.zeros(len(levels))
        for block, bounds in interval_blocks(draws, levels):
            inside += np.sum((bounds[:, 0] <= values[block]) & (values[block] <= bounds[:, 1]), 1)
        shares = (inside / values.size).tolist()
    return shares + [math.nan] * (len(LEVELS) - len(levels))


def can_resolve(result: Samples, level: float) -> bool:
    """Whether there are enough draws for intervals of `level`."""
    record = record_of(result)
    return record.is_gaussian or len(result) >= (2 if record.draws is None else draws_needed(level))

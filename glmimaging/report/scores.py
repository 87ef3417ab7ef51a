"""How a result compares with the ground truth."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from glmimaging import diagnostics
from glmimaging.arrays import to_numpy
from glmimaging.report.layout import magnitude
from glmimaging.sampling.result import Samples, psnr

SCORES = ("psnr", "naive_psnr", "gain", "ssim", "coverage")
LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
SSIM_WINDOW = 7


def score(result: Samples, truth: np.ndarray) -> dict[str, Any]:
    mean, peak = to_numpy(result.mean), result._data_range
    of_mean = psnr(mean, truth, peak)
    of_naive = None if result._naive is None else psnr(result._naive, truth, peak)
    return {
        "psnr": of_mean,
        "naive_psnr": of_naive,
        "gain": None if of_naive is None else of_mean - of_naive,
        "ssim": _ssim(mean, truth, peak, result.settings.get("channel_axis")),
        "coverage": dict(zip(map(str, LEVELS), _coverage(result, truth), strict=True)),
    }


def _ssim(mean: np.ndarray, truth: np.ndarray, peak: float, channels: int | None) -> float | None:
    """scikit-image's, averaged over any axes that are shorter than its window."""
    from skimage.metrics import structural_similarity

    separate = [axis for axis, size in enumerate(mean.shape) if size < SSIM_WINDOW]
    if channels is not None and channels % mean.ndim not in separate:
        separate.append(channels % mean.ndim)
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
    if result._draws is None:
        return diagnostics.coverage(result, truth, LEVELS).tolist()
    truth = np.abs(truth) if np.iscomplexobj(to_numpy(result.mean)) else magnitude(truth)
    ranks = _ranks(map(magnitude, result._batches()), truth)
    distance = np.abs(2 * ranks / (len(result) + 1) - 1)
    return [float(np.mean(distance <= level)) for level in LEVELS]


def _ranks(batches: Iterable[np.ndarray], truth: np.ndarray) -> np.ndarray:
    """The place of the truth among the sorted draws, from 1 and interpolated; NaN outside them.

    This inverts the quantiles of `Samples.interval` in one pass, with no sort and no full copy.
    """
    count, left, right = np.zeros((3, *truth.shape))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        for batch in batches:
            # The nearest draws on either side of the truth have the extreme reciprocal distances.
            closeness = np.reciprocal(batch - truth.astype(batch.dtype))
            count += np.count_nonzero(closeness < 0, axis=0)
            left = np.maximum(left, -closeness.min(axis=0))
            right = np.maximum(right, closeness.max(axis=0))
        return np.where((left > 0) & (right > 0), count + 1 / (1 + left / right), np.nan)

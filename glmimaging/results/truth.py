"""Comparing a result with the true image."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from glmimaging._base import errors, validation, voice
from glmimaging._base.arrays import Shape, to_numpy


def checked_truth(ground_truth: Any, mean: Any, settings: Mapping[str, Any]) -> np.ndarray:
    truth = precise_truth(ground_truth, tuple(mean.shape))
    warn_of_mixed_units(np.abs(truth).max(), np.abs(to_numpy(mean)).max(), settings)
    return truth


def precise_truth(ground_truth: Any, shape: Shape) -> np.ndarray:
    truth = validation.numeric_array("ground_truth", ground_truth, allow_complex=True)
    require_shape(truth, shape)
    validation.require_finite("ground_truth", truth)
    return truth.astype(np.complex128 if np.iscomplexobj(truth) else np.float64)


def require_shape(truth: Any, shape: Shape) -> None:
    if tuple(truth.shape) != shape:
        raise ValueError(f"ground_truth has shape {tuple(truth.shape)}, not the image's {shape}")


def warn_of_mixed_units(of_truth: float, of_mean: float, settings: Mapping[str, Any]) -> None:
    """Given the largest magnitude in each."""
    if (span := settings.get("data_range")) is None:
        return
    if of_truth > 20 * max(of_mean, span) or 0 < 20 * of_truth < min(of_mean, span):
        name = voice.option("ground_truth")
        errors.warn(
            f"The units look mixed up: {name} reaches {of_truth:.4g} and the mean "
            f"{of_mean:.4g}; give {name} in the units of the result.",
            errors.UnitsWarning,
        )


def psnr(estimate: np.ndarray, truth: np.ndarray, peak: float) -> float:
    return decibels(float(np.mean(np.abs((estimate - truth) / peak) ** 2)))


def decibels(mean_square: float) -> float:
    return -10 * math.log10(mean_square) if mean_square else math.inf

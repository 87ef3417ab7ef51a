"""What the data has to say against the posterior's mean, and how noisy that is."""

from collections.abc import Callable

import numpy as np
from scipy import special

from glmimaging.measure.found_noise import FoundNoise
from glmimaging.noise import Likelihood

OUTLIER = 3.0  # stds of the noise, if it is of a kind that has outliers


class Evidence:
    """Arrays are planes of the data. `predicted` is the clean data that the mean gives."""

    def __init__(self, likelihood: Likelihood, predicted: np.ndarray, is_noise_found: bool) -> None:
        self.likelihood, self.predicted = likelihood, predicted
        self.variance: Callable[[np.ndarray], np.ndarray] = likelihood.variance
        if is_noise_found and likelihood.camera is None and likelihood.observation.is_picture:
            self.variance = FoundNoise(likelihood, predicted).variance
        self.counted = np.broadcast_to(likelihood.counted, predicted.shape)
        residual = likelihood.signal - predicted
        if likelihood.noise.has_outliers:
            self.counted = self.counted & (residual**2 <= OUTLIER**2 * self.variance(predicted))
        self.residual = np.where(self.counted, residual, self._beyond_saturation(residual))

    def _beyond_saturation(self, residual: np.ndarray) -> np.ndarray | float:
        """The noise to expect where the data saturated. Without it only low noise would count."""
        if not self.likelihood.is_saturated.any():
            return 0.0
        std = np.sqrt(self.variance(self.predicted + np.maximum(residual, 0)))
        with np.errstate(divide="ignore", invalid="ignore"):  # where it is dark, and so not needed
            expected = std * np.sqrt(2 / np.pi) / special.erfcx(residual / (np.sqrt(2) * std))
        return np.where(self.likelihood.is_saturated, expected, 0)

"""What the data has to say against the posterior's mean, and how noisy that is."""

import numpy as np
from scipy import ndimage, special

from glmimaging.noise import Likelihood

OUTLIER = 3.0  # stds of the noise, if it is of a kind that has outliers
# The noise shows only in patches of this side. Light that is so many stds above the brightest such
# patch is taken to bring shot noise, unless the sky is too dark to tell how much.
PATCH, UNTESTED, DARKEST_SKY = 7, 10.0, 3.0


class Evidence:
    """Arrays are planes of the data. `predicted` is the clean data that the mean gives."""

    def __init__(self, likelihood: Likelihood, predicted: np.ndarray, is_noise_found: bool) -> None:
        self.likelihood, self.predicted = likelihood, predicted
        self._shot_noise = None
        if is_noise_found and likelihood.camera is None and likelihood.observation.is_picture:
            self._shot_noise = self._untested_shot_noise()
        self.counted = np.broadcast_to(likelihood.counted, predicted.shape)
        residual = likelihood.signal - predicted
        if likelihood.noise.has_outliers:
            self.counted = self.counted & (residual**2 <= OUTLIER**2 * self.variance(predicted))
        self.residual = np.where(self.counted, residual, self._beyond_saturation(residual))

    def variance(self, clean: np.ndarray) -> np.ndarray:
        variance = self.likelihood.variance(clean)
        if self._shot_noise is None:
            return variance
        of_sky, gain, ceiling = self._shot_noise
        return np.where(
            clean > ceiling, np.fmax(variance, of_sky + gain * (clean - ceiling)), variance
        )

    def _untested_shot_noise(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Stars are too small to show their noise, so that of a field of them passes for white.

        Their gain is the one at which the sky's own light would give the sky's noise.
        """
        clean = self.predicted
        axes = tuple(range(-self.likelihood.observation.data_axes, 0))
        sky, of_sky = (
            np.median(each, axes, keepdims=True)
            for each in (clean, self.likelihood.variance(clean))
        )
        tested = ndimage.minimum_filter(clean, PATCH, axes=axes).max(axes, keepdims=True)
        gain = of_sky / np.where(sky > DARKEST_SKY * np.sqrt(of_sky), sky, np.inf)
        return of_sky, gain, tested + UNTESTED * np.sqrt(of_sky)

    def _beyond_saturation(self, residual: np.ndarray) -> np.ndarray | float:
        """The noise to expect where the data saturated. Without it only low noise would count."""
        if not self.likelihood.is_saturated.any():
            return 0.0
        std = np.sqrt(self.variance(self.predicted + np.maximum(residual, 0)))
        with np.errstate(divide="ignore", invalid="ignore"):  # where it is dark, and so not needed
            expected = std * np.sqrt(2 / np.pi) / special.erfcx(residual / (np.sqrt(2) * std))
        return np.where(self.likelihood.is_saturated, expected, 0)

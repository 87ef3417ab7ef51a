"""The variance of noise that was found from the data, as it is inside small bright objects.

Those are too small to show their noise, so a found level or map is only a guess there. It is kept
for the ground around them, and carried up to their brightness by a law.
"""

import numpy as np
from scipy import ndimage

from glmimaging.noise import Likelihood
from glmimaging.noise.finding.line import fit_line
from glmimaging.noise.finding.white import MOST_CHANNELS, are_enough, blocks_of, unclipped

# The noise shows only in patches of this side. Light that is so many stds above the brightest such
# patch is taken to bring shot noise, unless the sky is too dark to tell how much.
PATCH, UNTESTED, DARKEST_SKY = 7, 10.0, 3.0
STEP, STEPS = 6, 7  # the ground is the median of so many points along each axis, so far apart
ROUGHEST = 1.1  # times the ground's roughness, to allow for chance
EVEN = 2.0  # the ratio of its extremes, if one level will do
LEAST = 0.25  # of the variance of the darkest blocks


class FoundNoise:
    """The variance is ``scale * max(intercept + gain * clean, least)``, for each plane."""

    def __init__(self, likelihood: Likelihood, predicted: np.ndarray) -> None:
        self._axes = tuple(range(-likelihood.observation.data_axes, 0))
        found = likelihood.variance(predicted)
        self._gain, self._intercept, self._least = self._of_stars(predicted, found)
        if likelihood.observation.is_direct:
            self._take_lines(likelihood)
        self._scale = np.ones(1)
        if np.ptp(found, self._axes).any() or not likelihood.is_independent:
            law = self.variance(predicted)
            self._scale = self._ground(found / law)
            if likelihood.is_independent and likelihood.counted.all():
                self._obey_roughness(likelihood.signal, law)

    def variance(self, clean: np.ndarray) -> np.ndarray:
        return np.asarray(
            self._scale * np.maximum(self._intercept + self._gain * clean, self._least)
        )

    def _of_stars(self, clean: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, ...]:
        """The gain is that at which the sky's own light would give the sky's noise."""
        sky, of_sky = (np.median(each, self._axes, keepdims=True) for each in (clean, found))
        of_sky = np.maximum(of_sky, np.finfo(float).tiny)
        patches = ndimage.minimum_filter(clean, PATCH, axes=self._axes)
        ceiling = patches.max(self._axes, keepdims=True) + UNTESTED * np.sqrt(of_sky)
        gain = of_sky / np.where(sky > DARKEST_SKY * np.sqrt(of_sky), sky, np.inf)
        return gain, of_sky - gain * ceiling, of_sky

    def _take_lines(self, likelihood: Likelihood) -> None:
        """Where flat blocks show the noise to grow with the brightness, that law is the surer."""
        observation = likelihood.observation
        usable = unclipped(observation, likelihood.saturation)
        has_channels = usable.ndim > len(self._axes) and len(usable) <= MOST_CHANNELS
        for part in range(len(usable)) if has_channels else [slice(None)]:
            blocks = blocks_of(observation, observation.values[part], usable[part])
            if are_enough(blocks) and (line := fit_line(blocks)).grows:
                darkest = max(float(line.variance(line.darkest)), 0.01 * self._least[part].min())
                self._gain[part], self._intercept[part] = line.gain, line.intercept
                self._least[part] = LEAST * darkest

    def _obey_roughness(self, data: np.ndarray, law: np.ndarray) -> None:
        """Strong edges raise a map, but white noise is never rougher than the data is."""
        for axis in self._axes:
            data = (data - np.roll(data, 1, axis)) / np.sqrt(2)
        most = ROUGHEST * self._ground(data**2 / law)
        low, high = np.quantile(most, [0.02, 0.98], self._axes, keepdims=True)
        typical = (np.median(each, self._axes, keepdims=True) for each in (self._scale, most))
        self._scale = np.where(
            high < EVEN * low, np.minimum(*typical), np.minimum(self._scale, most)
        )

    def _ground(self, image: np.ndarray) -> np.ndarray:
        means = ndimage.uniform_filter(image, STEP, axes=self._axes)
        coarse = means[(..., *[slice(None, None, STEP)] * len(self._axes))]
        ground = ndimage.median_filter(coarse, STEPS, mode="nearest", axes=self._axes)
        for axis in self._axes:
            nearest = (np.arange(image.shape[axis]) + STEP // 2) // STEP
            ground = ground.take(nearest, axis, mode="clip")
        return np.asarray(ground)

"""Photon noise in an observation: as the counts that it is, or in its Gaussian limit.

Where a prior pools many photons, the two give nearly the same posterior, and the Gaussian one is
many times quicker to sample. It also asks less of the camera: only the variance must be right.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from glmimaging._base import voice
from glmimaging.factors import Factor
from glmimaging.noise.likelihood import Camera, Likelihood, Noisy
from glmimaging.observation import Observation
from glmimaging.observation.layout import PlaneLayout
from glmimaging.operators import Operator
from glmimaging.system.majorant import has_negative_entries
from glmimaging.system.restriction import Counts

if TYPE_CHECKING:
    from glmimaging.noise.photon import PhotonNoise

WHOLE = 1e-4  # a count this close to a whole number is one
ENOUGH_PHOTONS = 10.0  # for an average to give the level of the noise, and a start
WIDEST_AVERAGE = 4.0  # pixels
FAINTEST = 0.05  # of the mean count: the least that is expected anywhere
# A pixel's variance comes from a local mean that is wide enough to hold about so many photons.
PHOTONS, NARROWEST, WIDEST = 30.0, {1: 8.0, 2: 2.5}, 8.0


class LimitLikelihood(Likelihood):
    """Gaussian noise whose level follows the brightness. The image has no lower bound."""

    def __init__(
        self, noise: "PhotonNoise", observation: Observation, saturation: float | None
    ) -> None:
        require_real(observation.layout)
        self._gain, self._offset, self._read_std = noise.gain, noise.offset, noise.read_std
        self._background = observation.spread("background", noise.background)
        self._exposure = observation.spread("exposure", noise.exposure)
        super().__init__(noise, observation.without(self._exposure == 0), None, saturation)
        has_background = bool(self._background.any())
        self.camera = Camera(noise.gain, noise.offset, noise.read_std, has_background)
        # Read noise is taken for this many photons of background, whose mean was subtracted.
        self._of_read_noise = (noise.read_std / noise.gain) ** 2

    @property
    def signal(self) -> np.ndarray:
        return np.asarray(self._light(self.observation.y) + self._of_flat(self._offset))

    @cached_property
    def level(self) -> np.ndarray:
        return np.asarray(np.sqrt(self._local_variance()) / self._some_exposure)

    def variance(self, clean: np.ndarray) -> np.ndarray:
        light = np.maximum(clean - self._of_flat(self._offset), 0)
        counted = self._gain * (self._some_exposure * light + self._background)
        return np.asarray((counted + self._read_std**2) / self._some_exposure**2)

    def noisy(self) -> Noisy:
        floor = self._gain * self._background + self._read_std**2
        variances = self._local_variance(), floor, self._gain * self._some_exposure
        values = self._light(self.observation.filled(self.observation.y))
        return Noisy(*np.broadcast_arrays(values, *(v / self._some_exposure**2 for v in variances)))

    def naive(self) -> np.ndarray:
        return self._image_of(self._light(self.observation.y))

    def smooth(self) -> np.ndarray:
        return self._image_of(self._smoothed()[0])

    def _image_of(self, light: np.ndarray) -> np.ndarray:
        observation = self.observation
        return np.asarray(self._offset + observation.naive_estimate(light * observation.observed))

    def _light(self, y: np.ndarray) -> np.ndarray:
        """The unbiased estimate of A(x - offset), and zero where there was no exposure."""
        exposure = np.where(self._exposure > 0, self._exposure, np.inf)
        return np.asarray((y - self._offset - self._background) / exposure)

    def _signal_above(self, offset: float) -> np.ndarray:
        return np.asarray(self._light(self._unsaturated) + self._of_flat(self._offset - offset))

    def _smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        """The light, and the level of its noise, from local averages."""
        from scipy.ndimage import gaussian_filter

        observed, axes = self.observation.mask, self.observation.data_axes
        numbers = self._numbers(self.observation.y) * observed
        mean = max(float(numbers.sum()), 1.0) / np.count_nonzero(observed)
        width = min((ENOUGH_PHOTONS / mean) ** (1 / axes) / np.sqrt(4 * np.pi), WIDEST_AVERAGE)
        sums, weights = (
            gaussian_filter(each, max(width, 0.5), axes=range(-axes, 0))
            for each in (numbers, 1.0 * observed)
        )
        expected = np.maximum(sums / np.maximum(weights, 1e-9), FAINTEST * min(mean, 1))
        photon = self._gain / self._some_exposure
        light = photon * np.maximum(expected - self._known_counts, FAINTEST * np.sqrt(expected))
        return light, photon * np.sqrt(np.maximum(expected, self._known_counts))

    def _local_variance(self) -> np.ndarray:
        """Of each entry of y."""
        from scipy.ndimage import gaussian_filter

        axes = self.observation.data_axes
        counts = self._numbers(self.observation.filled(self.observation.y))
        mean = max(float(counts.mean()), 1 / counts.size)
        width = (PHOTONS / mean) ** (1 / axes) / math.sqrt(4 * math.pi)
        width = min(max(width, NARROWEST.get(axes, 1.2)), WIDEST)
        # A pixel must have no say in its own variance, or the dark ones would count for too much.
        own = gaussian_filter(np.eye(1, 99, 49)[0], width)[49] ** axes
        # The exposure may change from pixel to pixel, so it is the light that is averaged.
        light = (counts - self._known_counts) / self._some_exposure
        light = (gaussian_filter(light, width, axes=range(-axes, 0)) - own * light) / (1 - own)
        expected = self._some_exposure * light + self._known_counts
        least = np.maximum(0.7 * self._known_counts, FAINTEST * min(mean, 1))
        return np.asarray(self._gain**2 * np.maximum(expected, least))

    @property
    def _some_exposure(self) -> np.ndarray:
        return np.where(self._exposure > 0, self._exposure, self._exposure.max())

    @property
    def _known_counts(self) -> np.ndarray:
        return np.asarray(self._background / self._gain + self._of_read_noise)

    def _numbers(self, y: np.ndarray) -> np.ndarray:
        return np.asarray((y - self._offset) / self._gain + self._of_read_noise)


class CountLikelihood(LimitLikelihood):
    """The exact one. Its Gaussian term only stands in where a rough picture will do."""

    def __init__(
        self, noise: "PhotonNoise", observation: Observation, saturation: float | None
    ) -> None:
        super().__init__(noise, observation, saturation)
        require_light_to_add(observation.operator)

    @cached_property
    def level(self) -> np.ndarray:
        return self._smoothed()[1]

    def steady(self) -> np.ndarray:
        return self.smooth()

    def counts(self, scale: float) -> Counts:
        y, observed, saturation = self.observation.y, self.observation.observed, self.saturation
        is_saturated = np.broadcast_to(self.is_saturated, y.shape).copy()
        numbers = np.where(observed, self._numbers(y), 0.0)
        numbers = np.where(np.abs(numbers - numbers.round()) < WHOLE, numbers.round(), numbers)
        self._refuse_impossible(numbers[~is_saturated])
        if saturation is not None:
            if saturation <= self._offset:
                raise ValueError(
                    f"{voice.option('saturation', saturation)} must exceed "
                    f"{voice.option('offset', self._offset)}"
                )
            least = self._numbers(np.asarray(saturation))
            # Half a count lies between a threshold of a continuous value and the first whole one.
            numbers[is_saturated] = least + 0.5 if self._read_std else np.ceil(least - WHOLE)
        rate = observed * self._exposure * (scale / self._gain)
        return Counts(*np.broadcast_arrays(numbers, rate, self._known_counts, is_saturated))

    def _signal_above(self, offset: float) -> np.ndarray:
        assert offset == self._offset
        return self._light(self.observation.y)

    def _factor(self, sigma: np.ndarray, data: np.ndarray) -> Factor:
        return self.noise.factor(sigma, data)

    def _refuse_impossible(self, numbers: np.ndarray) -> None:
        if self._read_std or not numbers.size:
            return
        data, option = voice.the_data(), voice.option
        if numbers.min() < 0:
            raise ValueError(
                f"{data} goes down to {self._offset + self._gain * numbers.min():g}, but photon "
                f"counts without read noise cannot lie below {option('offset', self._offset)}. If "
                "a background was subtracted, pass the raw counts and give it as "
                f"{option('background')}; for a camera, give its {option('offset')} and "
                f"{option('read_std')}, or 'auto'"
            )
        fractional = numbers[numbers % 1 != 0]
        if (self._gain, self._offset) == (1, 0) and fractional.size:
            raise ValueError(
                f"{data} holds fractional values, such as {fractional[0]:g}, but a gain of 1 means "
                "plain counts. If the data was scaled, give the gain, which is what one photon "
                f"adds to it, or {option('gain', 'auto')}"
            )


def require_real(layout: PlaneLayout) -> None:
    if layout.is_complex:
        raise ValueError(
            f"PhotonNoise cannot describe complex data; use {voice.option('noise', 'gaussian')}"
        )


def require_light_to_add(operator: Operator) -> None:
    if has_negative_entries(operator):
        raise ValueError(
            "PhotonNoise needs a measurement in which light only adds up, but this one has "
            "negative weights. If a measured PSF dips below zero, clip it there; for transforms "
            f"such as the DCT, use {voice.option('noise', 'gaussian')}"
        )

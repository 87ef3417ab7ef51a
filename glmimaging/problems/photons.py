"""From a problem's `PhotonNoise` and its data to the counts that the sampler works with."""

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging.noise import PhotonNoise
from glmimaging.noise.photon import MOST_PHOTONS
from glmimaging.operators import Operator
from glmimaging.problems.layout import PlaneLayout
from glmimaging.system.majorant import has_negative_entries
from glmimaging.system.restriction import Counts

ROUNDING = 1e-6  # of the brightest pixel
WHOLE = 1e-4  # a count this close to a whole number is one
ENOUGH_PHOTONS = 10.0  # for an average to give the level of the noise, and a start
WIDEST_AVERAGE = 4.0  # pixels
FAINTEST = 0.05  # of the mean count: the least that is expected anywhere


class Photons:
    """A `PhotonNoise` whose maps are planes of the data (see layout.py)."""

    def __init__(self, noise: PhotonNoise, layout: PlaneLayout, shape: Shape) -> None:
        if layout.is_complex:
            raise ValueError("PhotonNoise cannot describe complex data; use noise='gaussian'")
        self.gain, self.offset, self.read_std = noise.gain, noise.offset, noise.read_std
        if any(isinstance(value, str) for value in (self.gain, self.offset, self.read_std)):
            raise ValueError("a PhotonNoise with 'auto' needs data; give numbers to simulate")
        self.background = layout.spread("background", np.asarray(noise.background), shape)
        self.exposure = layout.spread("exposure", np.asarray(noise.exposure), shape)
        # Read noise is taken for this many photons of background, whose mean was subtracted.
        self._of_read_noise = (self.read_std / self.gain) ** 2

    def simulate(self, operator: Operator, scene: np.ndarray, seed: int | None) -> np.ndarray:
        require_light_to_add(operator)
        if scene.min() < self.offset - ROUNDING * np.abs(scene).max():
            raise ValueError(f"x goes down to {scene.min():g}, below offset={self.offset:g}")
        generator = np.random.default_rng(validation.seed_or_fresh(seed))
        clean = operator(scene - self.offset)
        expected = (self.exposure * np.maximum(clean, 0) + self.background) / self.gain
        if expected.max() > MOST_PHOTONS:
            raise ValueError(f"x gives {expected.max():.3g} photons in one pixel; check the gain")
        counted = self.offset + self.gain * generator.poisson(expected)
        return counted + self.read_std * generator.standard_normal(clean.shape)

    def signal(self, y: np.ndarray) -> np.ndarray:
        """The unbiased estimate of A(x - offset), and zero where there was no exposure."""
        return (y - self.offset - self.background) / self._safe_exposure

    def smoothed(
        self, y: np.ndarray, observed: np.ndarray, axes: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """`signal`, and the level of its noise, from averages along the last `axes` axes of y."""
        from scipy.ndimage import gaussian_filter

        numbers = self._numbers(y) * observed
        mean = max(float(numbers.sum()), 1.0) / np.count_nonzero(np.broadcast_to(observed, y.shape))
        width = min((ENOUGH_PHOTONS / mean) ** (1 / axes) / np.sqrt(4 * np.pi), WIDEST_AVERAGE)
        sums, weights = (
            gaussian_filter(np.broadcast_to(each, y.shape), max(width, 0.5), axes=range(-axes, 0))
            for each in (numbers, 1.0 * observed)
        )
        expected = np.maximum(sums / np.maximum(weights, 1e-9), FAINTEST * min(mean, 1))
        photon = self.gain / np.where(self.exposure > 0, self.exposure, self.exposure.max())
        signal = photon * np.maximum(expected - self._known_counts, FAINTEST * np.sqrt(expected))
        return signal, photon * np.sqrt(np.maximum(expected, self._known_counts))

    def counts(
        self, y: np.ndarray, observed: np.ndarray, saturation: float | None, scale: float
    ) -> Counts:
        """For an image that is sampled as (x - offset) / scale."""
        is_saturated = observed & (y >= (np.inf if saturation is None else saturation))
        numbers = np.where(observed, self._numbers(y), 0.0)
        numbers = np.where(np.abs(numbers - numbers.round()) < WHOLE, numbers.round(), numbers)
        self._refuse_impossible(numbers[~is_saturated])
        if saturation is not None:
            if saturation <= self.offset:
                raise ValueError(f"saturation={saturation:g} must exceed offset={self.offset:g}")
            least = self._numbers(np.asarray(saturation))
            # Half a count lies between a threshold of a continuous value and the first whole one.
            numbers[is_saturated] = least + 0.5 if self.read_std else np.ceil(least - WHOLE)
        rate = observed * self.exposure * (scale / self.gain)
        return Counts(*np.broadcast_arrays(numbers, rate, self._known_counts, is_saturated))

    @property
    def _safe_exposure(self) -> np.ndarray:
        return np.where(self.exposure > 0, self.exposure, np.inf)

    @property
    def _known_counts(self) -> np.ndarray:
        return self.background / self.gain + self._of_read_noise

    def _numbers(self, y: np.ndarray) -> np.ndarray:
        return (y - self.offset) / self.gain + self._of_read_noise

    def _refuse_impossible(self, numbers: np.ndarray) -> None:
        if self.read_std or not numbers.size:
            return
        if numbers.min() < 0:
            raise ValueError(
                f"y goes down to {self.offset + self.gain * numbers.min():g}, but photon counts "
                f"without read noise cannot lie below offset={self.offset:g}. If a background was "
                "subtracted, pass the raw counts and give it as background; for a camera, give "
                "its offset and read_std, or 'auto'"
            )
        if (self.gain, self.offset) == (1, 0) and (fractional := numbers[numbers % 1 != 0]).size:
            raise ValueError(
                f"y holds fractional values, such as {fractional[0]:g}, but PhotonNoise() means "
                "plain counts. If the data was scaled, give the gain, which is what one photon "
                "adds to y, or gain='auto'"
            )


def require_light_to_add(operator: Operator) -> None:
    if has_negative_entries(operator):
        raise ValueError(
            "PhotonNoise needs a measurement in which light only adds up, but this one has "
            "negative weights. If a measured PSF dips below zero, clip it there; for transforms "
            "such as the DCT, use noise='gaussian'"
        )

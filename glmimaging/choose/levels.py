"""The smooth light in blurred counts, with only as much detail as the data is sure of."""

import math

import numpy as np

from glmimaging.operators import Operator
from glmimaging.operators.convolution import kernel_area
from glmimaging.system.restriction import Counts

NARROWEST = 1.5  # widths of the blur: the finest detail of the levels
MOST_STEPS = 40
CLOSE, STRIDE = 0.7, 2.0  # a blob is twice as high as its average over its own width
SIGNIFICANT = 3.7  # standard deviations, from which the levels follow the data


class SmoothLight:
    """Images are planes of the scene, in the sampler's units. Saturated rows are left out."""

    def __init__(self, operator: Operator, counts: Counts, kernel: np.ndarray) -> None:
        numbers, rate = (each * ~counts.is_saturated for each in counts[:2])
        self.operator, self.counts = operator, counts._replace(numbers=numbers, rate=rate)
        self.area = kernel_area(kernel)
        self.width = max(math.sqrt(self.area / (4 * math.pi)), 0.7)
        self._rate = rate * operator(np.ones(operator.in_shape))  # of an even sky
        self._excess = (numbers - counts.background) * (rate > 0)
        # No plane can be known to be darker than the noise of its total.
        self._floor = np.sqrt(1 + _totals(numbers).clip(0)) / (2 * _totals(self._rate) + 1e-30)
        self._exposure = self._local(self._rate, self.width) / self._local(rate > 0, self.width)

    def blurred(self, image: np.ndarray) -> np.ndarray:
        return np.asarray(self.operator(image).clip(0))

    def first_levels(self) -> np.ndarray:
        """A wide median, which few points disturb."""
        from scipy.ndimage import median_filter

        step = math.ceil(self.width)
        near = self._local(self._excess, 2 * self.width) / self._local(self._rate, 2 * self.width)
        coarse = median_filter(near[..., ::step, ::step], 13, axes=(-2, -1))
        rows, columns = (np.arange(size) // step for size in near.shape[-2:])
        return _smoothed(coarse[..., rows[:, None], columns].clip(self._floor), 2 * step)

    def levels_beneath(self, light: np.ndarray) -> np.ndarray:
        """From an even sky, by steps at whichever scale the data most clearly asks for one."""
        levels = np.zeros(self.operator.in_shape) + self._floor
        octaves = math.log2(max(levels.shape[-2:]) / 4 / (NARROWEST * self.width))
        widths = NARROWEST * self.width * 2.0 ** np.arange(max(int(octaves), 0) + 1)
        for _ in range(3):
            levels = self.rescaled(levels, light)
        for _ in range(MOST_STEPS):
            excess, weight = map(self.operator.H, self._residual(self.operator(levels), light))
            trials = (self._step(levels, excess, weight, width) for width in widths)
            highest, step = max(trials, key=lambda trial: trial[0])
            if highest < SIGNIFICANT:
                break
            levels = self.rescaled(_moved(levels, step), light)
        return levels

    def _residual(self, blurred: np.ndarray, light: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope and the expected curvature of each row's log-likelihood, in an even sky."""
        expected = self.counts.expected(blurred.clip(0) + light)
        weights = self.counts.rate / np.maximum(expected, 1e-30)
        return weights * (self.counts.numbers - expected), weights * self._rate

    def rescaled(self, levels: np.ndarray, light: np.ndarray) -> np.ndarray:
        """After a Newton step in an even light, and another in a common factor."""
        excess, weight = self._residual(self.operator(levels), light)
        levels = _moved(levels, _totals(excess) / (_totals(weight) + 1e-30))
        blurred = self.operator(levels)
        excess, weight = self._residual(blurred, light)
        factor = 1 + _totals(excess * blurred) / (_totals(weight * blurred**2) + 1e-30)
        return np.asarray(np.maximum(levels * factor.clip(0.1), self._floor))

    def _step(
        self, levels: np.ndarray, excess: np.ndarray, weight: np.ndarray, width: float
    ) -> tuple[float, np.ndarray]:
        """The highest score at this scale, and a step around the places that come close to it."""
        weight = np.maximum(_smoothed(weight, width), 1e-6 * weight.max())
        step = np.maximum(_smoothed(excess, width) / weight, -levels)
        noise = (weight * 4 * math.pi * (width**2 + self.width**2)) ** -0.5
        # Few counts have a long upper tail, which this square-root transform draws in.
        skewness = noise * weight / self._exposure
        scores = 2 * np.abs(step) / noise / (1 + np.sqrt(1 + (skewness * step / noise).clip(0)))
        highest = float(scores.max())
        is_taken = scores > CLOSE * max(highest, SIGNIFICANT)
        return highest, _smoothed(STRIDE * step * is_taken, width / 1.5)

    def flux_at(self, score: float, levels: np.ndarray) -> np.ndarray:
        """Of a point in each pixel that stands so many standard deviations above the noise."""
        background = self._local(self.counts.background * (self._rate > 0), self.width, None)
        background /= self._local(self._rate > 0, self.width)
        beneath = self.area * (background + self._exposure * levels).clip(0)
        return np.asarray((score * np.sqrt(beneath) + score**2 / 3) / self._exposure)

    def typical_flux(self, score: float, levels: np.ndarray) -> float:
        return float(np.median(self.flux_at(score, levels)))

    def relief(self, levels: np.ndarray) -> np.ndarray:
        """How far the levels depart from their surroundings."""
        return np.asarray(np.abs(levels - _smoothed(levels, 4 * self.width)))

    def without(self, light: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts, blurred = self.counts, self.blurred(levels)
        is_seen = counts.rate > 0
        rate = np.where(is_seen, counts.rate, counts.rate.max())
        quiet = rate * blurred + counts.background
        loud = quiet + rate * light
        noise = np.where(is_seen, counts.numbers - loud, 0) * np.sqrt(quiet / loud)
        return blurred + noise / rate, quiet / rate**2

    def _local(self, rows: np.ndarray, width: float, least: float | None = 1e-6) -> np.ndarray:
        """The average of the rows around each pixel, and at least that share of the largest."""
        average = _smoothed(self.operator.H(1.0 * rows), width)
        return average if least is None else np.maximum(average, least * average.max())


def _moved(levels: np.ndarray, step: np.ndarray) -> np.ndarray:
    """A step down is shortened so that they stay positive."""
    return np.where(step > 0, levels + step, levels**2 / (levels + np.abs(step)))


def _totals(planes: np.ndarray) -> np.ndarray:
    return np.asarray(planes.sum(axis=(-2, -1), keepdims=True))


def _smoothed(planes: np.ndarray, width: float) -> np.ndarray:
    """By a Gaussian that reflects at the border, at a cost that does not grow with its width."""
    import scipy.fft

    rows, columns = (
        np.exp(-((np.pi * width * np.arange(n) / n) ** 2) / 2) for n in planes.shape[-2:]
    )
    spectrum = scipy.fft.dctn(planes, axes=(-2, -1)) * rows[:, None] * columns
    return np.asarray(scipy.fft.idctn(spectrum, axes=(-2, -1)))

"""Bright points on a smooth background, as stars and beads are."""

import math
from typing import NamedTuple

import numpy as np

from glmimaging.instruments.kernels import gaussian_kernel
from glmimaging.operators.convolution import kernel_area

THRESHOLD, FAINT = 4.0, 2.5  # in standard deviations of the matched filter's noise
BACKGROUND_WIDTH = 5.0  # in units of the width of a point
UNKNOWN_WIDTH = 1.5  # pixels; of a point, where no kernel says
RING, FALL = 3.5, 0.4  # at so many widths from a point, its response is down to this share
ROUNDS, ITERATIONS = 3, 15
SEED = 0.05  # of a peak's height: where each of its neighbours starts
MOST_MERGED = 2  # points, each as wide as can be, in one connected place
BRIGHTEST = 6.0  # what one point at least must reach
SHARP = 2.0  # by Stein's estimate, smoothing and doing nothing break even at about 1.7


class Points(NamedTuple):
    heights: np.ndarray  # in the image, above the background; zero where there is no point
    rest: np.ndarray  # the data without them, and without their noise
    variance: np.ndarray  # of the noise in that


class Detector:
    """Matched filtering of one plane. The noise's variance is ``floor + gain * signal``."""

    def __init__(
        self, values: np.ndarray, floor: np.ndarray, gain: np.ndarray, kernel: np.ndarray | None
    ) -> None:
        self.values, self._floor, self._gain = values, floor, gain
        self.kernel = gaussian_kernel(1.0, ndim=values.ndim) if kernel is None else kernel.clip(0)
        self.counts_photons = bool(gain.any())
        self.power = float(np.sum(self.kernel**2))
        own = max(kernel_area(self.kernel) ** (1 / values.ndim) / math.sqrt(4 * math.pi), 0.7)
        self.width = UNKNOWN_WIDTH if kernel is None else own

    def spread(self, image: np.ndarray) -> np.ndarray:
        return _convolved(image, self.kernel, [size // 2 for size in self.kernel.shape])

    def gather(self, data: np.ndarray, power: int = 1) -> np.ndarray:
        starts = [(size - 1) // 2 for size in self.kernel.shape]
        return _convolved(data, np.flip(self.kernel) ** power, starts)

    def variance(self, model: np.ndarray) -> np.ndarray:
        variance = self._floor + self._gain * model
        # No part of a picture of counts is known to expect less than one in all.
        return np.asarray(np.maximum(variance, self._gain**2 / model.size + 0.01 * self._floor))

    def scores(self, model: np.ndarray) -> np.ndarray:
        """How far the data lies above `model` around each pixel, as a normal deviate."""
        variance = self.variance(model)
        spread = np.sqrt(np.maximum(self.gather(variance, 2), 1e-12 * variance.max()))
        scores = self.gather(self.values - model) / spread
        # Few counts have a long upper tail, which this square-root transform draws in.
        skewness = np.maximum(self.gather(self._gain * variance, 3), 0) / spread**3
        return np.asarray(2 * scores / (1 + np.sqrt(np.maximum(1 + skewness * scores * 2 / 3, 0))))

    def background(self, light: np.ndarray) -> np.ndarray:
        """A wide average of the data less `light`, away from whatever stands out."""
        from scipy.ndimage import gaussian_filter, maximum_filter

        rest, width = self.values - light, BACKGROUND_WIDTH * self.width
        background = gaussian_filter(rest, width)
        for _ in range(4):
            stands_out = self.scores(background + light) > FAINT
            weights = 1e-6 + ~maximum_filter(stands_out, 3)
            background = gaussian_filter(weights * rest, width) / gaussian_filter(weights, width)
        return np.asarray(background)

    def peaks(self, scores: np.ndarray) -> np.ndarray:
        """True at significant maxima that fall off on all sides, as a ridge does not."""
        from scipy.ndimage import maximum_filter

        places = np.argwhere((scores > THRESHOLD) & (scores == maximum_filter(scores, 3)))
        radius = RING * self.width
        steps = np.indices([2 * math.ceil(radius) + 1] * scores.ndim).reshape(scores.ndim, -1).T
        steps -= math.ceil(radius)
        ring = steps[np.abs(np.linalg.norm(steps, axis=1) - radius) < 0.5]
        around = np.clip(places[:, None] + ring, 0, np.array(scores.shape) - 1)
        # A neighbouring point may cross the ring on one side, but a ridge does so on two.
        highest = np.minimum(scores[*around.T], scores[*around[:, ::-1].T]).max(axis=0, initial=0)
        is_peak = np.zeros(scores.shape, bool)
        is_peak[*places[highest < FALL * scores[*places.T]].T] = True
        return is_peak


def find_points(detector: Detector, *, is_blurred: bool, share: float) -> Points | None:
    """None unless points make up this `share` of all that stands out from the background."""
    from scipy.ndimage import maximum_filter

    heights = light = np.zeros(detector.values.shape)
    background = detector.background(light)
    scores = first = detector.scores(background)
    unexplained = (1 - share) * _outstanding(first)
    if first.max() < BRIGHTEST or _outstanding(-first) > unexplained:
        return None
    support = np.zeros(heights.shape, bool)
    for _ in range(ROUNDS):
        if not (is_peak := detector.peaks(scores)).any():
            break
        if is_blurred:
            support |= maximum_filter(is_peak, 3)
            start = np.where(is_peak, 1, SEED) * detector.gather(
                detector.values - background - light
            )
            heights = _deconvolved(
                detector, heights + support * start.clip(0) / detector.power, background
            )
            light = detector.spread(heights)
        else:
            reach = 2 * math.ceil(RING * detector.width) + 1
            support |= maximum_filter(is_peak, reach) & (first > FAINT)
            light = support * (detector.values - background)
            heights = support * np.maximum(light, detector.gather(light))
        background = detector.background(light)
        scores = detector.scores(background + light)
    if not support.any() or _outstanding(scores) > unexplained:
        return None
    if not is_blurred and (not _are_sharp(detector, support) or _is_texture(detector, support)):
        return None
    # Where in its neighbourhood a point lies is for the sampler to find.
    heights = support * np.maximum(heights, 0.3 * maximum_filter(heights, 3)).clip(0)
    quiet, loud = detector.variance(background), detector.variance(background + light.clip(0))
    rest = background + (detector.values - background - light) * np.sqrt(quiet / loud)
    return Points(heights, rest, quiet)


def _are_sharp(detector: Detector, support: np.ndarray) -> bool:
    """Whether smoothing would cost these pixels more than the noise that they keep if left free."""
    smoothed = detector.spread(detector.values)
    lost = np.sum((detector.values - smoothed)[support] ** 2)
    return bool(lost > SHARP * detector.variance(smoothed.clip(0))[support].sum())


def _is_texture(detector: Detector, support: np.ndarray) -> bool:
    """Whether the points mostly run together, as the highlights of a photograph do."""
    from scipy.ndimage import label

    if detector.counts_photons:  # which a crowded sky is likelier to give
        return False
    sizes = np.bincount(label(support)[0].ravel())[1:]
    widest = (2 * RING * detector.width + 1) ** support.ndim
    return bool(sizes[sizes > MOST_MERGED * widest].sum() > sizes.sum() / 2)


def _outstanding(scores: np.ndarray) -> float:
    return float(np.sum(np.maximum(scores - THRESHOLD, 0)))


def _deconvolved(detector: Detector, heights: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Weighted least squares from a start, by multiplicative steps that keep its zeros."""
    weights = 1 / detector.variance(background + detector.spread(heights))
    wanted = detector.gather(weights * (detector.values - background)).clip(0)
    for _ in range(ITERATIONS):
        given = detector.gather(weights * detector.spread(heights))
        heights *= wanted / np.maximum(given, 1e-12 * given.max() or 1.0)
    return np.asarray(heights)


def _convolved(array: np.ndarray, kernel: np.ndarray, starts: list[int]) -> np.ndarray:
    import scipy.fft

    sizes = zip(array.shape, kernel.shape, strict=True)
    shape = [scipy.fft.next_fast_len(a + b - 1, real=True) for a, b in sizes]
    whole = scipy.fft.irfftn(scipy.fft.rfftn(array, shape) * scipy.fft.rfftn(kernel, shape), shape)
    return np.asarray(whole[*(slice(a, a + n) for a, n in zip(starts, array.shape, strict=True))])

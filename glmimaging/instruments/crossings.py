"""What the centre of k-space, where readouts cross, says about their trajectory.

The transform of an object within the field of view is smooth, and the centre has far more samples
than it has freedom. What no such transform explains is noise, unless the trajectory is wrong.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

RADII = {2: 5.0, 3: 2.5}  # of the centre in cycles, by the number of axes
MOST_SAMPLES, FEWEST_SPARE = 400, 20
RIDGE, LEFT_OVER = 1e-4, 1e-6  # of a sample's power; an exact transform leaves at most the second
EXPLAINED = 1.5  # times the noise's variance
WIDENINGS = (1.0, 2.0)  # of the field of view; a scanner filters out what lies beyond the second
LONGEST_DELAY = 2.0  # cycles
CLEARLY_BETTER = 1.5  # a ratio of misfits


class Misfit(NamedTuple):
    variance: float  # of the real or the imaginary part; 0 if no sample is to spare
    share: float  # of the power, beside the peak, which would hide a wrong order of the spokes


class Mend(NamedTuple):
    widening: float = 1.0  # of the field of view
    delays: np.ndarray | None = None  # in samples, for `delayed`


def delayed(trajectory: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Each gradient lags by its own time, which in an oblique slice is a symmetric matrix."""
    return trajectory + _steps(trajectory) @ delays


def best_mend(kspace: np.ndarray, trajectory: np.ndarray, sigma: float, *, may_widen: bool) -> Mend:
    """The least change that explains the data, or that does nearly as well as any."""
    tried: list[tuple[float, Mend]] = []
    for widening, has_delays in itertools.product(WIDENINGS[: 1 + may_widen], (False, True)):
        centre = Centre(kspace, widening * trajectory)
        if tried and not centre.misfit().variance:  # a wider view leaves no sample to spare
            break
        delays = centre.delays() if has_delays else None
        tried.append((variance := centre.misfit(delays).variance, Mend(widening, delays)))
        if variance <= EXPLAINED * sigma**2 + LEFT_OVER * centre.power:
            break
    least = min(variance for variance, _ in tried)
    return next(mend for variance, mend in tried if variance <= CLEARLY_BETTER * least)


class Centre:
    """`kspace` has the samples of `trajectory` last, and is zero where it is unobserved."""

    def __init__(self, kspace: np.ndarray, trajectory: np.ndarray) -> None:
        axes = trajectory.shape[-1]
        places, steps = (each.reshape(-1, axes) for each in (trajectory, _steps(trajectory)))
        values, radii = kspace.reshape(-1, len(places)), np.linalg.norm(places, axis=1)
        central = np.flatnonzero((radii <= RADII[axes]) & values.any(axis=0))
        central = np.random.default_rng(0).permutation(central)[:MOST_SAMPLES]
        self._places, self._steps = places[central], steps[central]
        self._values, self._is_beside_peak = values[:, central].T, radii[central] > 1
        self.power = float(np.mean(np.abs(self._values) ** 2)) / 2 if len(central) else 0.0

    def misfit(self, delays: np.ndarray | None = None) -> Misfit:
        places = self._places if delays is None else self._places + self._steps @ delays
        return _misfit(places, self._values, self._is_beside_peak)

    def has_real_image(self) -> bool:
        """Whether the samples agree with the conjugates of those opposite."""
        places = np.concatenate([self._places, -self._places])
        values = np.concatenate([self._values, self._values.conj()])
        paired = _misfit(places, values, np.tile(self._is_beside_peak, 2))
        return 0 < paired.variance <= EXPLAINED * self.misfit().variance

    def delays(self) -> np.ndarray:
        from scipy.optimize import least_squares

        axes, step = self._places.shape[1], float(np.linalg.norm(self._steps, axis=1).max()) or 1
        upper, parts = np.triu_indices(axes), np.hstack([self._values.real, self._values.imag])

        def matrix(cycles: np.ndarray) -> np.ndarray:
            delays = np.zeros((axes, axes))
            delays[upper] = delays.T[upper] = cycles / step
            return delays

        def residual(cycles: np.ndarray) -> np.ndarray:
            factor = _factor(self._places + self._steps @ matrix(cycles))
            left = RIDGE * scipy.linalg.cho_solve(factor, parts) / math.sqrt(self.power)
            return np.ravel(left)

        bounds = -LONGEST_DELAY, LONGEST_DELAY
        # A delay of half a cycle or more lies beyond a ridge, as seen from none.
        starts = np.outer(np.linspace(-1.5, 1.5, 9), np.eye(axes)[upper])
        start = min(starts, key=lambda cycles: np.sum(residual(cycles) ** 2))
        found = least_squares(residual, start, bounds=bounds, ftol=1e-2, gtol=None, max_nfev=12)
        return matrix(found.x).round(3)


def _factor(places: np.ndarray) -> tuple[np.ndarray, bool]:
    """Of the covariance of the transform of white noise that fills the field of view."""
    covariance = np.prod([np.sinc(line - line[:, None]) for line in places.T], axis=0)
    return scipy.linalg.cho_factor(covariance + RIDGE * np.eye(len(places)))


def _misfit(places: np.ndarray, values: np.ndarray, is_beside_peak: np.ndarray) -> Misfit:
    if np.count_nonzero(is_beside_peak) < FEWEST_SPARE:
        return Misfit(0.0, 0.0)
    leaving = RIDGE * scipy.linalg.cho_solve(_factor(places), np.eye(len(places)))
    spare, left = np.sum(leaving**2, axis=1), np.mean(np.abs(leaving @ values) ** 2, axis=1)
    if spare[is_beside_peak].sum() < FEWEST_SPARE:
        return Misfit(0.0, 0.0)
    beside = left[is_beside_peak].sum() / spare[is_beside_peak].sum()
    power = np.mean(np.abs(values[is_beside_peak]) ** 2)
    return Misfit(float(left.sum() / spare.sum() / 2), float(beside / power))


def _steps(trajectory: np.ndarray) -> np.ndarray:
    """From one sample to the next. Where one readout follows another, the jump is left out."""
    if trajectory.shape[-2] < 2:
        return np.zeros_like(trajectory)
    steps = np.diff(trajectory, axis=-2)
    before = np.concatenate([steps[..., :1, :], steps], axis=-2)
    after = np.concatenate([steps, steps[..., -1:, :]], axis=-2)
    short, long = (np.linalg.norm(each, axis=-1, keepdims=True) for each in (before, after))
    return np.where(
        long > 2 * short, before, np.where(short > 2 * long, after, (before + after) / 2)
    )

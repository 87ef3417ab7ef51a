"""How well a kernel explains the spectrum of a photograph, whose scene's spectrum is smooth."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from glmimaging._base.arrays import Shape
from glmimaging.blind.canvas import laplacian, power, transfer, waves
from glmimaging.blind.photograph import Photograph

LOWEST_CYCLES = 3  # in a tile; lower frequencies show its shading
LEAK = 2e-3  # of what a kernel passes nearby, which fills its zeros, since no blur is quite even
QUIETEST = 0.003  # of the std; noise that hides what the taper leaks, in data that has none
STEPS = 12
FADE = 16  # pixels around a hole
LEAST_TYPICAL = 0.5  # of the power over its fit; a periodogram's median is 0.7 or more
LARGEST_GAIN, FEWEST_HEARD = 3.0, 800


def smooth_basis(shape: Shape) -> np.ndarray:
    """For the logarithm of a scene's spectrum. The last function bends the power law."""
    down, across = np.broadcast_arrays(*waves(shape))
    height, angle = np.log(laplacian(shape).clip(0.005)), np.arctan2(down, across)
    turns = [wave(count * angle) for count in (2, 4) for wave in (np.cos, np.sin)]
    # Buildings and horizons put much of their power on the two axes.
    ridges = [np.exp(-25 * np.abs(each)) for each in (down, across)]
    return np.stack([np.ones_like(height), height, *turns, *ridges, height**2 / 4])


class Fit(NamedTuple):
    """Arrays have a value for each frequency that is used. Powers are those of gradients."""

    costs: np.ndarray  # minus the logarithm of Whittle's likelihood
    scene: np.ndarray
    noise: np.ndarray
    heard: int  # at how many frequencies the blurred scene exceeds the noise

    @property
    def cost(self) -> float:
        return float(self.costs.sum(dtype=np.float64))

    def gain_over(self, other: "Fit") -> float:
        """For each frequency that is heard. The few peaks of a regular pattern cannot decide it."""
        gains = (other.costs - self.costs).clip(-LARGEST_GAIN, LARGEST_GAIN)
        return float(gains.sum()) / max(self.heard, other.heard, FEWEST_HEARD)


class Spectrum:
    """The mean periodogram of the gradients in tapered tiles."""

    def __init__(self, photograph: Photograph, side: int) -> None:
        side = min(side, photograph.side - 1)
        tiles = _tiles(photograph, side + 1)
        self.shape, self.usable_share = (side, side), float(tiles.usable.mean())
        line = np.sin(np.pi * (np.arange(side) + 0.5) / side)
        line /= np.linalg.norm(line)
        self._overlap = np.correlate(line, line, "full")
        slopes = np.diff(tiles.values, axis=1)[:, :, 1:], np.diff(tiles.values, axis=2)[:, 1:]
        taper = np.outer(line, line).astype(np.float32) * _away_from_holes(tiles.usable[:, 1:, 1:])
        self.is_used = np.hypot(*waves(self.shape)) > 2 * np.pi * LOWEST_CYCLES / side
        self._power = power(scipy.fft.rfft2(taper * slopes)).mean(axis=1).sum(axis=0)[self.is_used]
        self.laplacian = laplacian(self.shape)[self.is_used]
        self._power += QUIETEST**2 * self.laplacian
        self._basis = smooth_basis(self.shape)[:, self.is_used]
        # Demosaicing and compression take the noise's highest frequencies away.
        self._noise_basis = np.stack([np.ones_like(self.laplacian), self.laplacian / 8])
        self._variance = photograph.sigma**2

    def passed(self, kernel: np.ndarray) -> np.ndarray:
        """Its power as the taper shows it, at the frequencies that are used."""
        side = self.shape[0]
        lags = tuple(2 * size - 1 for size in kernel.shape)
        overlap = scipy.fft.fftshift(scipy.fft.irfft2(power(scipy.fft.rfft2(kernel, lags)), lags))
        distances = [np.abs(np.arange(count) - count // 2) for count in lags]
        tapered = np.outer(
            *(self._overlap[(side - 1 + d).clip(max=2 * side - 2)] for d in distances)
        )
        nearby = np.outer(*(np.exp(-((5 * d / max(lags)) ** 2) * 2) for d in distances))
        passed = transfer(overlap * (tapered + LEAK * nearby), self.shape).real[self.is_used]
        return np.asarray(passed.clip(1e-8))

    def fit(self, passed: np.ndarray, *, may_bend: bool = True) -> Fit:
        """Of the scene and the noise, by Fisher scoring. The scene's is else a power law."""
        basis = self._basis if may_bend else self._basis[:-1]
        logs = np.zeros(len(basis) + 2, np.float32)
        logs[0] = math.log(self._power.sum() / passed.sum())
        logs[-2] = math.log(self._variance)

        def under(logs: np.ndarray) -> Fit:
            scene = np.exp((logs[:-2] @ basis).clip(-40, 40))
            noise = self.laplacian * np.exp((logs[-2:] @ self._noise_basis).clip(-40, 40))
            expected = passed * scene + noise
            heard = int(np.count_nonzero(expected > 2 * noise))
            return Fit(self._power / expected + np.log(expected), scene, noise, heard)

        best, damping = under(logs), 1.0
        for _ in range(STEPS):
            expected = (signal := passed * best.scene) + best.noise
            slopes = np.r_[basis * (signal / expected), self._noise_basis * (best.noise / expected)]
            information = slopes @ slopes.T + damping * np.eye(len(logs))
            step = np.linalg.solve(information, slopes @ (self._power / expected - 1))
            step = (step / max(1.0, np.abs(step).max() / 2)).astype(np.float32)
            gain = best.cost - (trial := under(logs + step)).cost
            if gain > 0:
                logs, best = logs + step, trial
            damping *= 0.5 if gain > 0 else 50
            if abs(gain) < 0.2:
                break
        return best

    def is_smooth(self, fit: Fit, passed: np.ndarray) -> bool:
        """Whether the scene's spectrum is, unlike that of stripes or a lattice."""
        ratios = (self._power / (passed * fit.scene + fit.noise))[passed * fit.scene > fit.noise]
        return bool(ratios.size and np.median(ratios) > LEAST_TYPICAL)

    def cepstrum(self) -> np.ndarray:
        """Of what a smooth spectrum leaves unexplained, around the origin of a periodic grid."""
        fit, rest = self.fit(np.ones_like(self._power)), np.zeros(self.is_used.shape)
        rest[self.is_used] = np.log(self._power / (fit.scene + fit.noise))
        return np.asarray(scipy.fft.irfft2(rest - self.is_used * rest.mean(), self.shape))


def _away_from_holes(usable: np.ndarray) -> np.ndarray:
    """Weights that fall smoothly to zero around holes and lights. Lone gaps have been filled."""
    weights = np.ones(usable.shape, np.float32)
    for own, is_clear in zip(weights, ndimage.maximum_filter(usable, 2, axes=(1, 2)), strict=True):
        if not is_clear.all() and is_clear.mean() > 0.5:
            distance = ndimage.distance_transform_edt(is_clear) - 2
            own[:] = np.sin(np.pi / 2 * np.clip(distance / FADE, 0, 1)) ** 2
    return weights


def _tiles(photograph: Photograph, side: int) -> Photograph:
    """They overlap by half or more, and cover the best windows."""
    windows = photograph.best_windows(2 * side, 3)
    starts = (
        np.linspace(0, size - side, math.ceil(2 * size / side - 1.2)).astype(int)
        for size in windows.values.shape[1:]
    )
    index: Any = np.s_[:, *np.ix_(*starts)]
    values, usable = (
        np.lib.stride_tricks.sliding_window_view(each, (side, side), (1, 2))[index].reshape(
            -1, side, side
        )
        for each in (windows.values, windows.usable)
    )
    # Saturation puts power where the blur has left none.
    shares = usable.mean(axis=(1, 2))
    is_kept = shares >= min(shares.max(), 0.999)
    return Photograph(values[is_kept], usable[is_kept], photograph.sigma)

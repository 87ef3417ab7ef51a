"""How much noise to assume in deblurring, given that no measured kernel is exact.

An exact kernel would leave only noise at the frequencies that it removes. So the data's spectrum is
fitted as ``image * (passed + error) + noise``, where the image's is smooth. The level returned is
the white one with which a Wiener filter would then make the least error.
"""

import itertools
import math

import numpy as np
import scipy.fft

from glmimaging.choose.smooth import passed_power

LONGEST_SIDE, MOST_TILES = 192, 16
LOWEST_CYCLES = 3.0  # in a tile; lower frequencies show its shading
STEPS = 25
# A photograph's spectrum is less smooth than the fit assumes, which can pass for a large error.
MOST_RAISED = 3.0
LEAST_GAIN = 5.0  # in log-likelihood, for the kernel to count as inexact


class Periodogram:
    """The mean over tapered tiles, and what it is expected to be for any spectrum."""

    def __init__(self, planes: np.ndarray) -> None:
        self.sides = tuple(min(size, LONGEST_SIDE) for size in planes.shape[1:])
        self.shape = tuple(2 * side for side in self.sides)
        lines = (np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2 for side in self.sides)
        taper = math.prod(np.ix_(*lines))
        taper /= np.linalg.norm(taper)
        starts = [
            np.linspace(0, size - side, math.ceil(2 * size / side) - 1).astype(int)
            for size, side in zip(planes.shape[1:], self.sides, strict=True)
        ]
        corners = list(itertools.product(range(len(planes)), *starts))
        corners = corners[:: math.ceil(len(corners) / MOST_TILES)]
        power = 0.0
        for plane, *corner in corners:
            tile = planes[plane][
                *(slice(a, a + n) for a, n in zip(corner, self.sides, strict=True))
            ]
            power += np.abs(scipy.fft.rfftn((tile - np.average(tile, weights=taper)) * taper)) ** 2
        self.power = np.asarray(power / len(corners))
        # A taper of this form leaves about half of the frequencies along an axis independent.
        self.independent = min(len(corners), planes.size / taper.size) / 2 ** len(self.sides)
        self._overlap = scipy.fft.irfftn(
            np.abs(scipy.fft.rfftn(taper, self.shape)) ** 2, self.shape
        )

    def thinned(self, fine: np.ndarray) -> np.ndarray:
        """From the frequencies of `shape` to those of a tile."""
        return fine[(slice(None, None, 2),) * len(self.shape)]

    def expected(self, spectrum: np.ndarray) -> np.ndarray:
        covariance = scipy.fft.irfftn(spectrum, self.shape)
        return self.thinned(scipy.fft.rfftn(covariance * self._overlap).real)


def sigma_with_kernel_error(planes: np.ndarray, kernel: np.ndarray, sigma: float) -> float:
    """`sigma` is the level of the white noise alone. `planes` lie along a first axis."""
    periodogram = Periodogram(planes / sigma)
    lines = [*map(np.fft.fftfreq, periodogram.shape[:-1]), np.fft.rfftfreq(periodogram.shape[-1])]
    waves = np.ix_(*lines)
    lowest = LOWEST_CYCLES / min(periodogram.sides)
    radius = np.sqrt(sum(wave**2 for wave in waves))
    is_used = periodogram.thinned(radius) > lowest
    radius = np.maximum(radius, lowest / 2)
    height, units = np.log(radius / 0.1), [wave / radius for wave in waves]
    tilts = [a * b for a, b in itertools.combinations_with_replacement(units, 2)][1:]
    basis = np.stack([np.ones_like(height), height, height**2, *tilts, sum(u**4 for u in units)])
    passed = passed_power(kernel, periodogram.shape)
    rings = (radius * min(periodogram.sides) / 2).astype(int)
    typical = (np.bincount(rings.ravel(), passed.ravel()) / np.bincount(rings.ravel()).clip(1))[
        rings
    ]

    exact = _fit(periodogram, is_used, basis, passed, np.empty((0, *passed.shape)))
    # An error may be in proportion to what the kernel passes, or alike at all frequencies.
    errors = np.stack([1e-2 * typical, np.full(passed.shape, 1e-5 * passed.max())])
    cost, image, disturbance = _fit(periodogram, is_used, basis, passed, errors)
    if exact[0] - cost < LEAST_GAIN:
        return sigma

    def wiener_error(variance: float) -> float:
        denominator = (passed * image + variance) ** 2
        return float(np.sum(image * (variance**2 + passed * image * disturbance) / denominator))

    return sigma * math.sqrt(min(np.geomspace(1, MOST_RAISED**2, 13), key=wiener_error))


def _fit(
    periodogram: Periodogram,
    is_used: np.ndarray,
    basis: np.ndarray,
    passed: np.ndarray,
    errors: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Whittle's cost, the image's spectrum, and that of all that disturbs it, by Fisher scoring."""
    power = periodogram.power[is_used]

    def evaluated(logs: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        image = np.exp(np.tensordot(logs[: len(basis)], basis, 1).clip(-50, 50))
        wrong = image * errors * np.exp(logs[len(basis) : -1]).reshape(-1, *[1] * image.ndim)
        parts = np.concatenate([wrong, np.full((1, *image.shape), np.exp(logs[-1]))])
        expected = periodogram.expected(image * passed + parts.sum(axis=0))[is_used].clip(1e-9)
        cost = periodogram.independent * float(np.sum(power / expected + np.log(expected)))
        return cost, image, parts, wrong, expected

    logs = np.zeros(len(basis) + len(errors) + 1)
    logs[1] = -2.5
    shown = periodogram.expected(np.exp(logs[1] * basis[1]) * passed)[is_used].clip(0)
    logs[0] = math.log(power.sum() / shown.sum() + 1e-9)
    cost, image, parts, wrong, expected = evaluated(logs)
    damping = 1.0
    for _ in range(STEPS):
        changes = [*(basis * (image * passed + wrong.sum(axis=0))), *parts]
        slopes = np.stack([periodogram.expected(each)[is_used] / expected for each in changes])
        information = slopes @ slopes.T + damping * np.eye(len(logs))
        step = np.linalg.solve(information, slopes @ (power / expected - 1))
        step /= max(1.0, np.abs(step).max() / 2)
        trial = evaluated(logs + step)
        if abs(trial[0] - cost) < 0.05:
            break
        if trial[0] < cost:
            logs, damping, (cost, image, parts, wrong, expected) = logs + step, damping / 2, trial
        else:
            damping *= 30
    return cost, image, parts.sum(axis=0)

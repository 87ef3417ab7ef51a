"""A first fit of a blurred stack of counts that is mostly dark, such as beads or fibres.

It is Richardson-Lucy on the root of the image, where the noise is even, with momentum. A penalty
on slopes and curvatures relaxes where the fit is steep, and favours its smoothest direction, so a
fibre is smoothed along its length and keeps its edges. Held-out measurements choose the weight.
"""

import math

import numpy as np

from glmimaging.operators import Operator
from glmimaging.priors.adapted import directions
from glmimaging.system.restriction import Counts

# These were chosen on simulated fibres, beads, balls and shells.
WEIGHTS = 4e-5 * 3.0 ** np.arange(7)
SOFTNESS = 0.3  # roots of a photon; smaller differences are penalised by their square
POOLING = 1.5  # voxels
STEERING = 2.0  # the power of a direction's smoothness at which its weight grows
CURVED = 3.0  # the weight of curvatures, for each unit of that of slopes
STEPS, STEPS_PER_WEIGHING = 50, 10
HELD_OUT = 0.2
LEAST_COUNT = 0.1  # that the toll takes any row to expect
DARK = 0.25  # the median of the fit over its mean
FLOOR = 0.003  # of the mean
SPECK = 3.0  # standard deviations; light that stands alone and is fainter is taken for noise


def fit_sparse(
    operator: Operator, counts: Counts, frame: tuple, spread: float
) -> np.ndarray | None:
    """None unless most of the `frame` is dark in every plane. The blur covers `spread` voxels."""
    is_usable = (counts.rate > 0) & ~counts.is_saturated
    is_held = is_usable & (np.random.default_rng(0).random(is_usable.shape) < HELD_OUT)
    unit = float(counts.rate.max())  # the fit is in photons
    numbers, rate, background = (each.astype(np.float32) for each in counts[:3])
    counts = Counts(numbers, rate / unit, background + 1e-6, counts.is_saturated)
    part = _Descent(operator, counts, is_usable & ~is_held, spread)
    mean = max(float(np.mean((numbers - background)[is_usable])), 1 / numbers.size)
    roots = part.run(np.full(operator.in_shape, math.sqrt(mean), np.float32), 0, STEPS // 2)
    if not _is_dark(part.run(roots, WEIGHTS[-1], STEPS // 2)[frame] ** 2):
        return None

    # A heavy penalty slows the descent, so the light is gathered under the lightest one first.
    best, roots = (-math.inf, WEIGHTS[0], roots), part.run(roots, WEIGHTS[0], 2 * STEPS)
    for weight in WEIGHTS:
        roots = part.run(roots, weight, STEPS, SPECK)
        expected = part.expected(roots)[is_held].astype(np.float64)
        if (score := float(numbers[is_held] @ np.log(expected) - expected.sum())) < best[0]:
            break
        best = score, weight, roots
    image = _Descent(operator, counts, is_usable, spread).run(best[2], best[1], STEPS, SPECK) ** 2
    return np.asarray((image + FLOOR * mean) / unit, np.float64)


def _is_dark(image: np.ndarray) -> bool:
    planes = image.reshape(-1, math.prod(image.shape[-3:]))
    return bool(np.all(np.median(planes, axis=1) < DARK * planes.mean(axis=1)))


class _Descent:
    """On the rows that are `used`."""

    def __init__(self, operator: Operator, counts: Counts, used: np.ndarray, spread: float) -> None:
        self._operator, self._counts, self._rate = operator, counts, counts.rate * used
        self._exposure, self._spread = self._gathered(self._rate), spread

    def expected(self, roots: np.ndarray) -> np.ndarray:
        return self._counts.expected(self._operator.apply(roots[None] ** 2)[0].clip(0))

    def _gathered(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(self._operator.apply_adjoint(rows[None])[0].clip(0))

    def _toll(self, roots: np.ndarray) -> np.ndarray:
        """The noise in the likelihood's slope, which fades where the light stands clear of it.

        Light cannot be negative, so with no toll a fit keeps the upper half of the dark's noise.
        """
        from scipy.ndimage import gaussian_filter

        variance = (
            self._gathered(self._rate**2 / (self.expected(roots) + LEAST_COUNT)) / self._spread
        )
        fluxes = (
            gaussian_filter(roots**2, POOLING, axes=(-3, -2, -1))
            * (2 * math.pi * POOLING**2) ** 1.5
        )
        return np.asarray(np.sqrt(variance) / (1 + fluxes**2 * variance))

    def run(self, roots: np.ndarray, weight: float, steps: int, speck: float = 0.0) -> np.ndarray:
        ahead, least = roots, 1e-4 * self._exposure.max()
        for step in range(steps):
            if step % STEPS_PER_WEIGHING == 0:
                penalty = _Penalty(roots, weight)
                price = self._exposure + speck * self._toll(roots) if speck else self._exposure
            wanted = self._gathered(self._rate * self._counts.numbers / self.expected(ahead))
            slope = 2 * ahead * (price - wanted) + penalty.slope(ahead)
            moved = np.abs(ahead - slope / (2 * (price + wanted) + penalty.bound + least))
            ahead, roots = np.abs(moved + step / (step + 3) * (moved - roots)), moved
        return roots


class _Penalty:
    """A quadratic whose weights follow `roots`. The diagonal `bound` is at least its curvature."""

    def __init__(self, roots: np.ndarray, weight: float) -> None:
        from scipy.ndimage import gaussian_filter

        self._weights: list[tuple[np.ndarray, ...]] = []
        self.bound = np.zeros_like(roots)
        if not weight:
            return
        steps, energies = directions(3), []
        for step in steps:
            squares = _spread(_differences(roots, step) ** 2, step, 1)
            energy = squares / float(2 * step @ step) + SOFTNESS**2
            energies.append(gaussian_filter(energy, POOLING, axes=(-3, -2, -1)))
        typical = np.exp(sum(map(np.log, energies)) / len(energies))
        for step, energy in zip(steps, energies, strict=True):
            length = float(step @ step)
            own = float(weight) / length * (typical / energy) ** STEERING / np.sqrt(typical)
            first = np.minimum(own[_ends(step)], own[_ends(-step)])
            second = CURVED * own[_ends(step)][_ends(-step)] / length
            self._weights.append((step, first, second))
            self.bound += 2 * _spread(first + 2 * _spread(second, step, 1), step, 1)

    def slope(self, roots: np.ndarray) -> np.ndarray:
        total = np.zeros_like(roots)
        for step, of_first, of_second in self._weights:
            first = _differences(roots, step)
            second = _differences(first, step)
            total += _spread(of_first * first + _spread(of_second * second, step, -1), step, -1)
        return total


def _differences(image: np.ndarray, step: np.ndarray) -> np.ndarray:
    return np.asarray(image[_ends(step)] - image[_ends(-step)])


def _spread(values: np.ndarray, step: np.ndarray, sign: int) -> np.ndarray:
    """Adds each difference's value to its end, and `sign` times it to its start."""
    total = np.zeros((*values.shape[:-3], *(values.shape[-3:] + np.abs(step))), values.dtype)
    total[_ends(step)] = values
    total[_ends(-step)] += sign * values
    return total


def _ends(step: np.ndarray) -> tuple:
    return ..., *({1: np.s_[1:], 0: np.s_[:], -1: np.s_[:-1]}[each] for each in step)

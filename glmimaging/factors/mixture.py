"""The finite Gaussian mixture factor, whose latent is the index of a component."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from glmimaging import validation
from glmimaging.arrays import Array, Shape, namespace
from glmimaging.factors.base import Factor
from glmimaging.factors.random import Random


class GaussianMixture(Factor):
    """The density ``sum(weights * N(t - loc; means, stds**2))``.

    Parameters
    ----------
    weights : array
        One non-negative number for each component. They are scaled to sum to one.
    means, stds : array
        One number for each component, or one for all.
    loc : float or array
        A shift of the whole mixture. In a likelihood, the data.
    """

    _has_bounded_precision = True

    def __init__(self, weights: Any, means: Any, stds: Any, *, loc: Any = 0.0) -> None:
        weights = np.atleast_1d(validation.finite_array("weights", weights))
        if weights.ndim != 1 or weights.min() < 0 or weights.max() == 0:
            raise ValueError("weights must be a list of non-negative numbers, not all zero")
        self.weights = weights / weights.sum()
        self.means = _one_each("means", validation.finite_array("means", means), weights.size)
        self.stds = _one_each("stds", validation.positive_array("stds", stds), weights.size)
        super().__init__(loc, np.asarray(math.sqrt(self.weights @ self.stds**2)))

        used = self.weights > 0
        stds = self.stds[used] / self.scale
        # The standard form's components, as kernels take them: log(weight / std), mean, precision.
        self._components = np.stack(
            [np.log(self.weights[used] / stds), self.means[used] / self.scale, stds**-2]
        )
        self._is_scale_mixture = not self.means[used].any()

    def _log_terms(self, u: Array) -> Iterator[tuple[Array, float, float]]:
        """One component at a time, so that memory does not grow with their number."""
        for log_height, mean, precision in self._components.T.tolist():
            yield log_height - 0.5 * precision * (u - mean) ** 2, mean, precision

    def _log_density(self, u: np.ndarray) -> np.ndarray:
        return -self._energy(u) - 0.5 * math.log(2 * math.pi)

    def _score(self, u: np.ndarray) -> np.ndarray:
        energy, score = self._energy(u), np.zeros_like(u)
        for log_term, mean, precision in self._log_terms(u):
            score += np.exp(log_term + energy) * precision * (mean - u)
        return score

    def _sample(self, generator: np.random.Generator, shape: Shape) -> np.ndarray:
        index = generator.choice(self.weights.size, shape, p=self.weights)
        return generator.normal(self.means[index], self.stds[index]) / self.scale

    def _energy(self, u: Array) -> Array:
        xp = namespace(u)
        total = xp.full_like(u, -math.inf)
        for log_term, _, _ in self._log_terms(u):
            total = xp.logaddexp(total, log_term)
        return -total

    def _draw_latents(self, u: Array, random: Random) -> tuple[Array, Array]:
        # Inverse CDF. Rounding may leave the total just under the threshold, so the choice is the
        # last component with any mass that starts at or below it.
        xp = namespace(u)
        energy, threshold = self._energy(u), random.uniform(u)
        below, means, precisions = xp.zeros_like(u), xp.zeros_like(u), xp.ones_like(u)
        for log_term, mean, precision in self._log_terms(u):
            mass = xp.exp(log_term + energy)
            chosen = (below <= threshold) & (below + mass > below)
            means = xp.where(chosen, mean, means)
            precisions = xp.where(chosen, precision, precisions)
            below = below + mass
        return means, precisions


def _one_each(name: str, values: np.ndarray, count: int) -> np.ndarray:
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} must have one value for each of the {count} weights")
    return np.broadcast_to(values, (count,)).copy()

"""The finite Gaussian mixture factor, whose latent is the index of a component."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Shape, like, namespace
from glmimaging.factors.base import Factor
from glmimaging.factors.random import Random

# Components times values that are handled at once.
CPU_BLOCK, GPU_BLOCK = 2**16, 2**24
MIN_EXPONENT = -80.0  # exp is many times slower where it underflows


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

    _arguments = ("weights", "means", "stds")
    _settled = (*_arguments, "scale")

    def __init__(self, weights: Any, means: Any, stds: Any, *, loc: Any = 0.0) -> None:
        weights = np.atleast_1d(validation.finite_array("weights", weights))
        if weights.ndim != 1 or weights.min() < 0 or weights.max() == 0:
            raise ValueError("weights must be a list of non-negative numbers, not all zero")
        self.weights = weights / weights.sum()
        self.means = _one_each("means", validation.finite_array("means", means), weights.size)
        self.stds = _one_each("stds", validation.positive_array("stds", stds), weights.size)
        super().__init__(loc, math.sqrt(self.weights @ self.stds**2))

        for array in (self.weights, self.means, self.stds):
            array.flags.writeable = False
        self._components = standard_components(self)
        self.largest_precision = float(self._components[2].max())
        self.is_scale_mixture = not self._components[1].any()

    def standard_log_density(self, u: np.ndarray) -> np.ndarray:
        return -self._energy(u) - 0.5 * math.log(2 * math.pi)

    def _log_density_and_score(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, means, precisions = self._components
        values, (log_total, score) = u.ravel(), np.empty((2, u.size))
        for block, masses, log_unit in self._masses(values):
            total = masses.sum(axis=0)
            log_total[block] = np.log(total) + log_unit
            pull = (precisions * means) @ masses - (precisions @ masses) * values[block]
            score[block] = pull / total
        return log_total.reshape(u.shape) - 0.5 * math.log(2 * math.pi), score.reshape(u.shape)

    def standard_sample(self, generator: np.random.Generator, shape: Shape) -> np.ndarray:
        index = generator.choice(self.weights.size, shape, p=self.weights)
        return generator.normal(self.means[index], self.stds[index]) / self.scale

    def _energy(self, u: Array) -> Array:
        xp, values = namespace(u), u.reshape(-1)
        energy = xp.empty_like(values)
        for block, masses, log_unit in self._masses(values):
            energy[block] = -xp.log(xp.sum(masses, axis=0)) - log_unit
        return energy.reshape(u.shape)

    def draw_gaussians(self, u: Array, random: Random) -> tuple[Array, Array]:
        xp, values = namespace(u), u.reshape(-1)
        _, means, precisions = like(self._components, u)
        share = 1 - random.uniform(values)  # never zero, which would pick a massless component
        index = xp.empty_like(values, dtype=xp.int64)
        for block, masses, _ in self._masses(values):
            cumulative = masses.cumsum(0)
            index[block] = xp.sum(cumulative < share[block] * cumulative[-1], axis=0)
        return means[index].reshape(u.shape), precisions[index].reshape(u.shape)

    def _masses(self, values: Array) -> Iterator[tuple[slice, Array, Array]]:
        """For each block of `values`, the components' densities in units of the largest.

        Blocks shrink as components are added, so memory does not grow with their number.
        """
        xp = namespace(values)
        log_heights, means, precisions = like(self._components, values)[:, :, None]
        elements = CPU_BLOCK if str(values.device) == "cpu" else GPU_BLOCK
        width = max(1, elements // len(means))
        for start in range(0, len(values), width):
            block = slice(start, start + width)
            exponents = values[block] - means
            exponents *= exponents
            exponents *= -0.5 * precisions
            exponents += log_heights
            log_unit = xp.max(exponents, axis=0)
            exponents -= log_unit
            exponents[exponents < MIN_EXPONENT] = MIN_EXPONENT
            yield block, xp.exp(exponents), log_unit


def standard_components(mixture: GaussianMixture) -> np.ndarray:
    """Rows of log(weight / std), mean and precision in the standard form, as kernels take them."""
    used = mixture.weights > 0
    stds, means = mixture.stds[used] / mixture.scale, mixture.means[used] / mixture.scale
    return np.stack([np.log(mixture.weights[used] / stds), means, stds**-2])


def _one_each(name: str, values: np.ndarray, count: int) -> np.ndarray:
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} must have one value for each of the {count} weights")
    return np.broadcast_to(values, (count,)).copy()

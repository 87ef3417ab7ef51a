"""The Gaussian factor, whose latent is a constant."""

import math
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Shape, namespace
from glmimaging.factors.base import Factor
from glmimaging.factors.random import Random


class Normal(Factor):
    """The density proportional to ``exp(-(t - loc)**2 / (2 std**2))``.

    Parameters
    ----------
    std : float or array
        Standard deviation.
    loc : float or array
        Mean. In a likelihood, the data.
    """

    is_scale_mixture = True
    largest_precision = 1.0
    _arguments = ("std",)

    def __init__(self, std: Any = 1.0, *, loc: Any = 0.0) -> None:
        super().__init__(loc, validation.positive_array("std", std))

    @property
    def std(self) -> np.ndarray:
        return self.scale

    @std.setter
    def std(self, value: Any) -> None:
        self.scale = validation.positive_array("std", value)

    def standard_log_density(self, u: np.ndarray) -> np.ndarray:
        return -self._energy(u) - 0.5 * math.log(2 * math.pi)

    def _log_density_and_score(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.standard_log_density(u), -u

    def standard_sample(self, generator: np.random.Generator, shape: Shape) -> np.ndarray:
        return generator.standard_normal(shape)

    def _energy(self, u: Array) -> Array:
        return 0.5 * u * u

    def draw_gaussians(self, u: Array, random: Random) -> tuple[float, Array]:
        return 0.0, namespace(u).ones_like(u)

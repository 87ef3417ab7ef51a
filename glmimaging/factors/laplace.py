"""The Laplace factor: a Gaussian whose variance is exponential."""

import math
from typing import Any

import numpy as np

from glmimaging._base.arrays import Array, Shape, namespace
from glmimaging.factors.base import MAX_PRECISION, Factor
from glmimaging.factors.random import Random


class Laplace(Factor):
    """The density proportional to ``exp(-abs(t - loc) / scale)``.

    Parameters
    ----------
    scale : float or array
        Mean absolute deviation.
    loc : float or array
        Centre. In a likelihood, the data.
    """

    is_scale_mixture = True

    def __init__(self, scale: Any = 1.0, *, loc: Any = 0.0) -> None:
        super().__init__(loc, scale)

    def standard_log_density(self, u: np.ndarray) -> np.ndarray:
        return -np.abs(u) - math.log(2)

    def _log_density_and_score(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.standard_log_density(u), -np.sign(u)

    def standard_sample(self, generator: np.random.Generator, shape: Shape) -> np.ndarray:
        return generator.laplace(size=shape)

    def _energy(self, u: Array) -> Array:
        return abs(u)

    def draw_gaussians(self, u: Array, random: Random) -> tuple[float, Array]:
        # The precision is inverse Gaussian. These are the two roots of Michael, Schucany and
        # Haas's transformation, arranged so that nothing cancels and u = 0 is no special case.
        xp = namespace(u)
        a = abs(u)
        h = 0.5 * random.normal(u) ** 2
        root = a + h + xp.sqrt(h * (h + 2 * a)) + 1 / MAX_PRECISION
        variance = xp.where(random.uniform(u) * (root + a) <= root, root, a * (a / root))
        return 0.0, 1 / variance

"""The Student-t factor: a Gaussian whose precision is Gamma."""

import math
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Shape, namespace
from glmimaging.factors.base import Factor
from glmimaging.factors.random import Random


class StudentT(Factor):
    """The density proportional to ``(1 + (t - loc)**2 / (df scale**2)) ** (-(df + 1) / 2)``.

    Parameters
    ----------
    df : float
        Degrees of freedom. Smaller values give heavier tails.
    scale : float or array
        Width.
    loc : float or array
        Centre. In a likelihood, the data.
    """

    is_scale_mixture = True
    _arguments = ("df", "scale")

    def __init__(self, df: float, scale: Any = 1.0, *, loc: Any = 0.0) -> None:
        super().__init__(loc, scale)
        self.df = validation.positive_number("df", df)

    def standard_log_density(self, u: np.ndarray) -> np.ndarray:
        log_gammas = math.lgamma((self.df + 1) / 2) - math.lgamma(self.df / 2)
        return log_gammas - 0.5 * math.log(math.pi * self.df) - self._energy(u)

    def _log_density_and_score(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.standard_log_density(u), -(self.df + 1) * u / (self.df + u * u)

    def standard_sample(self, generator: np.random.Generator, shape: Shape) -> np.ndarray:
        return generator.standard_t(self.df, shape)

    def _energy(self, u: Array) -> Array:
        return (self.df + 1) / 2 * namespace(u).log1p(u * u / self.df)

    def draw_gaussians(self, u: Array, random: Random) -> tuple[float, Array]:
        return 0.0, 2 * random.gamma((self.df + 1) / 2, u) / (self.df + u * u)

"""Noise with exponential tails."""

from typing import Any

from glmimaging import factors
from glmimaging.noise.base import Noise


class LaplaceNoise(Noise):
    """``y = A x + sigma * e``, where each entry of e has the density ``exp(-abs(e)) / 2``.

    A problem also takes it by the name "laplace".
    """

    name = "laplace"
    has_outliers = True

    def factor(self, sigma: Any, data: Any = 0.0) -> factors.Factor:
        return factors.Laplace(sigma, loc=data)

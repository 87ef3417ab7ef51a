"""White Gaussian noise."""

from typing import Any

from glmimaging import factors
from glmimaging.noise.base import Noise


class GaussianNoise(Noise):
    """``y = A x + sigma * e``, where each entry of e is standard normal.

    A problem also takes it by the name "gaussian".
    """

    name = "gaussian"

    def factor(self, sigma: Any, data: Any = 0.0) -> factors.Factor:
        return factors.Normal(sigma, loc=data)

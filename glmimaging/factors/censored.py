"""The Gaussian likelihood of data that saturates."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from glmimaging._base.arrays import Array, like, namespace, to_numpy
from glmimaging.factors.base import Factor
from glmimaging.factors.random import Random


class CensoredNormal(Factor):
    """`Normal`, but where `is_censored` the noisy value is only known to be at least `loc`.

    The latent of such a row is the value that would have been recorded.
    """

    largest_precision = 1.0
    _has_kernels = False

    def __init__(self, std: Any, loc: np.ndarray, is_censored: np.ndarray) -> None:
        super().__init__(loc, std)
        self.is_censored = is_censored

    def standard_log_density(self, u: np.ndarray) -> np.ndarray:
        density = -0.5 * u * u
        density[..., self.is_censored] = log_ndtr(u[..., self.is_censored])
        return density

    def draw_gaussians(self, u: Array, random: Random) -> tuple[Array, Array]:
        xp, rows = namespace(u), (..., *np.nonzero(self.is_censored))
        clean = u[rows]
        above, uniform = (to_numpy(a).astype(np.float64) for a in (clean, random.uniform(clean)))
        # In logarithms, the inverse of the distribution function holds far out in a tail.
        recorded = above - ndtri_exp(np.log1p(-uniform) + log_ndtr(above) - 1e-16)
        means = xp.zeros_like(u)
        means[rows] = like(recorded, u)
        return means, xp.ones_like(u)

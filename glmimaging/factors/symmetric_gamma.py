"""The symmetrised Gamma factor: a Gaussian whose variance is Gamma."""

import math
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Shape, namespace
from glmimaging.factors.base import Factor
from glmimaging.factors.gig import draw_log_gig
from glmimaging.factors.random import Random

# For alpha <= 1/2 the conditional at exactly zero is improper. This is its floor, in scales.
MIN_MAGNITUDE = 1e-15


class SymmetricGamma(Factor):
    """A Gaussian whose variance has a Gamma distribution, also known as variance-gamma.

    ``alpha=1`` is the Laplace distribution, and smaller values give a sharper peak.

    Parameters
    ----------
    alpha : float
        Shape of the variance's distribution.
    beta : float or array
        Its rate. The factor's variance is ``alpha / beta``.
    loc : float or array
        Centre. In a likelihood, the data.
    """

    is_scale_mixture = True
    _arguments = ("alpha", "beta")
    _settled = ("beta", "scale")

    def __init__(self, alpha: float, beta: Any = 1.0, *, loc: Any = 0.0) -> None:
        self.alpha = validation.positive_number("alpha", alpha)
        self.beta = validation.positive_array("beta", beta)
        super().__init__(loc, self.beta**-0.5)
        self.beta.flags.writeable = False

    def standard_log_density(self, u: np.ndarray) -> np.ndarray:
        order, omega = self.alpha - 0.5, _omega(u)
        constant = 0.5 * math.log(2 / math.pi) - math.lgamma(self.alpha)
        value = constant + order * np.log(omega / 2) + _log_bessel_k(order, omega)
        return np.where(u == 0, np.inf, value) if order <= 0 else value

    def _log_density_and_score(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        order, omega = self.alpha - 0.5, _omega(u)
        ratio = np.exp(_log_bessel_k(order - 1, omega) - _log_bessel_k(order, omega))
        return self.standard_log_density(u), -math.sqrt(2) * np.sign(u) * ratio

    def standard_sample(self, generator: np.random.Generator, shape: Shape) -> np.ndarray:
        std = np.sqrt(generator.standard_gamma(self.alpha, shape))
        return std * generator.standard_normal(shape)

    def _energy(self, u: Array) -> Array:
        return math.sqrt(2) * abs(u)

    def draw_gaussians(self, u: Array, random: Random) -> tuple[float, Array]:
        xp = namespace(u)
        omega = math.sqrt(2) * abs(u).clip(min=MIN_MAGNITUDE)
        return 0.0, 2 / omega * xp.exp(-draw_log_gig(self.alpha - 0.5, omega, random))


def _omega(u: np.ndarray) -> np.ndarray:
    return math.sqrt(2) * np.maximum(np.abs(u), 1e-300)


def _log_bessel_k(order: float, x: np.ndarray) -> np.ndarray:
    """log K_order(x). The recurrence over orders reaches values at which K itself overflows."""
    from scipy.special import kve

    steps, low = divmod(abs(order), 1.0)
    near = np.minimum(x, 1e8)  # beyond this kve gives NaN, and is proportional to x**-0.5
    log_k = np.log(kve(low, near)) - 0.5 * np.log(x / near) - x
    ratio = kve(low, near) / kve(1 - low, near)  # K_low / K_(low - 1)
    for step in range(int(steps)):
        ratio = 1 / ratio + 2 * (low + step) / x
        log_k = log_k + np.log(ratio)
    return log_k

"""What every factor offers."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Shape, device_of, to_device
from glmimaging.factors.random import NumpyRandom, Random

# Bounds on a latent's precision in the standard form, so that it and its reciprocal are finite
# in float32. Backends lower the upper one to what their solver can take.
MIN_PRECISION = 1e-30
MAX_PRECISION = 1e30


class Factor(ABC):
    """A density on the real line that is a mixture of Gaussians.

    A factor is a location-scale family: a standard density of ``u = (t - loc) / scale``.

    Attributes
    ----------
    loc, scale : ndarray
        Numbers, or arrays that broadcast against the values the factor is applied to.
    """

    # Subclasses describe the standard form, so every numerical floor is relative to the scale.
    _arguments: tuple[str, ...] = ("scale",)  # of the constructor, besides `loc`
    _is_gaussian = False
    _is_scale_mixture = True  # all the Gaussians are centred on `loc`
    _has_bounded_precision = False
    _flat_precision = 1.0  # about what the latents have where all the arguments are near zero

    def __init__(self, loc: Any, scale: np.ndarray) -> None:
        self.loc = validation.finite_array("loc", loc)
        self.scale = scale
        self._device = device_of(loc)
        try:
            self._shape = np.broadcast_shapes(self.loc.shape, scale.shape)
        except ValueError:
            raise ValueError(
                f"loc has shape {self.loc.shape}, which does not fit the scale's {scale.shape}"
            ) from None

    def log_density(self, t: Any) -> Array:
        """The normalised log-density at `t`."""
        u = (validation.numeric_array("t", t) - self.loc) / self.scale
        return to_device(self._log_density(u) - np.log(self.scale), device_of(t))

    def sample(self, shape: int | Shape, *, seed: int | None = None) -> np.ndarray:
        """Independent draws, as an array of the given shape."""
        shape = validation.shape_tuple("shape", shape)
        validation.require_broadcastable("the factor", np.broadcast_to(0, self._shape), shape)
        generator = np.random.default_rng(validation.seed_or_fresh(seed))
        return self.loc + self.scale * self._sample(generator, shape)

    def sample_latents(self, t: Any, *, seed: int | None = None) -> tuple[Array, Array]:
        """For each value in `t`, draw the Gaussian that it came from.

        Returns
        -------
        mean, variance : array
            The parameters of those Gaussians.
        """
        random = NumpyRandom(np.random.default_rng(validation.seed_or_fresh(seed)))
        u = (validation.finite_array("t", t) - self.loc) / self.scale
        mean, precision = self._draw_latents(np.atleast_1d(u), random)
        precision = np.clip(precision, MIN_PRECISION, MAX_PRECISION)
        mean = np.broadcast_to(self.loc + self.scale * mean, precision.shape).copy()
        return (
            to_device(mean.reshape(u.shape), device_of(t)),
            to_device((self.scale**2 / precision).reshape(u.shape), device_of(t)),
        )

    def __repr__(self) -> str:
        shown = {name: np.asarray(getattr(self, name)) for name in (*self._arguments, "loc")}
        texts = (
            f"{name}={value:g}" if value.ndim == 0 else f"{name}=<array of shape {value.shape}>"
            for name, value in shown.items()
        )
        return f"{type(self).__name__}({', '.join(texts)})"

    def _log_density_and_score(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._log_density(u), self._score(u)

    @abstractmethod
    def _log_density(self, u: np.ndarray) -> np.ndarray:
        """The normalised log-density of the standard form."""

    @abstractmethod
    def _score(self, u: np.ndarray) -> np.ndarray:
        """The derivative of `_log_density`."""

    @abstractmethod
    def _sample(self, generator: np.random.Generator, shape: Shape) -> np.ndarray:
        """Independent draws of the standard form."""

    @abstractmethod
    def _energy(self, u: Array) -> Array:
        """What convergence checks watch: minus the log-density up to a constant, or its tail."""

    @abstractmethod
    def _draw_latents(self, u: Array, random: Random) -> tuple[Array | float, Array]:
        """The mean and precision of a Gaussian drawn from the latent's conditional at `u`."""

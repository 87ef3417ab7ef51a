"""What every factor offers."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from glmimaging._base import limits, validation
from glmimaging._base.arrays import (
    Array,
    Shape,
    device_of,
    like,
    namespace,
    origin_of,
    to_device,
    to_numpy,
)
from glmimaging._base.attributes import Settled
from glmimaging.factors.random import NumpyRandom, Random

# Bounds on a latent's precision in the standard form, so that it and its reciprocal are finite
# in float32. Backends lower the upper one to what their solver can take.
MIN_PRECISION = 1e-30
MAX_PRECISION = 1e30


class Factor(Settled, ABC):
    """A density on the real line that is a mixture of Gaussians.

    A factor is a location-scale family: a standard density of ``u = (t - loc) / scale``. To write
    your own, subclass this and define `standard_log_density` and `draw_gaussians`. In a model they
    get a `u` of the shape of the operator's output, with one more axis in front, so parameters of
    your own may be arrays with a value for each row. They may be called from several threads.

    Parameters
    ----------
    loc, scale : float or array
        Numbers, or arrays that broadcast against the values the factor is applied to.

    Attributes
    ----------
    loc, scale : ndarray
    is_scale_mixture : bool
        Set it to True if all the Gaussians have the mean zero. Grouping by the norm, and inferring
        a prior's strength, need that.
    largest_precision : float
        Of the Gaussians, in the standard form. Set it if it is finite. Solves are then as tight as
        the narrowest Gaussian calls for.
    takes_groups : bool
        Set it to True for a joint density of all the members of a group, which then lie along the
        second axis of `u`. Otherwise a grouped term gives the factor their norm.
    """

    is_scale_mixture = False
    largest_precision = math.inf
    takes_groups = False
    _has_kernels = True  # of a built-in factor; without them its hooks do the work
    _arguments: tuple[str, ...] = ("scale",)  # of the constructor, besides `loc`

    def __init__(self, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.loc = validation.finite_array("loc", loc)
        self.scale = validation.positive_array("scale", scale)
        self._origin = origin_of(loc)
        try:
            np.broadcast_shapes(self.loc.shape, self.scale.shape)
        except ValueError:
            raise ValueError(
                f"loc has shape {self.loc.shape}, which does not fit the scale's {self.scale.shape}"
            ) from None

    def log_density(self, t: Any) -> Array:
        """The normalised log-density at `t`."""
        u = (validation.numeric_array("t", t) - self.loc) / self.scale
        return to_device(self.standard_log_density(u) - np.log(self.scale), device_of(t))

    def sample(self, shape: int | Shape, *, seed: int | None = None) -> np.ndarray:
        """Independent draws, as an array of the given shape."""
        shape = validation.shape_tuple("shape", shape, limits.IMAGE_VALUES)
        validation.require_broadcastable("the factor", np.asarray(self.loc + self.scale), shape)
        generator = np.random.default_rng(validation.seed_or_fresh(seed))
        return self.loc + self.scale * self.standard_sample(generator, shape)

    def sample_latents(self, t: Any, *, seed: int | None = None) -> tuple[Array, Array]:
        """For each value in `t`, draw the Gaussian that it came from.

        Returns
        -------
        mean, variance : array
            The parameters of those Gaussians.
        """
        random = NumpyRandom(np.random.default_rng(validation.seed_or_fresh(seed)))
        u = (validation.finite_array("t", t) - self.loc) / self.scale
        mean, precision = self.draw_gaussians(np.atleast_1d(u), random)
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

    @abstractmethod
    def standard_log_density(self, u: np.ndarray) -> np.ndarray:
        """The log-density of the standard form. Sampling needs it only up to a constant."""

    @abstractmethod
    def draw_gaussians(self, u: Array, random: Random) -> tuple[Array | float, Array]:
        """For each value in `u`, draw the Gaussian that it came from: its mean and its precision.

        `u` is a NumPy array, or a tensor on the backends "torch" and "triton". Take all random
        numbers from ``random.normal(u)``, ``random.uniform(u)`` and ``random.gamma(shape, u)``,
        which return arrays like `u`.
        """

    def standard_sample(self, generator: np.random.Generator, shape: Shape) -> np.ndarray:
        """Independent draws of the standard form.

        It is optional. `sample`, and the direct sampling of complete models, need it.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define standard_sample")

    # The built-in factors have quicker or more exact forms of the next two.

    def _energy(self, u: Array) -> Array:
        """What convergence checks watch: minus the log-density up to a constant, or its tail."""
        energy = -np.asarray(self.standard_log_density(to_numpy(u).astype(np.float64)))
        return like(np.where(energy == -np.inf, 0.0, energy), u)  # a density may have a pole

    def _log_density_and_score(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score is the derivative. MALA stays exact however rough it is."""
        ahead, behind = (self.standard_log_density(u + step) for step in (1e-5, -1e-5))
        return self.standard_log_density(u), (ahead - behind) / 2e-5


def group_norm(u: Array) -> Array:
    """Of a batch whose second axis counts the members of each group. That axis stays."""
    return namespace(u).linalg.vector_norm(u, axis=1, keepdims=True)

"""The data, and what a run assumed of it."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from glmimaging.check import advice, causes
from glmimaging.noise import Likelihood
from glmimaging.observation import Observation
from glmimaging.observation.clipping import Clipping, find_clipping
from glmimaging.operators import Identity
from glmimaging.operators.structure import live_outputs
from glmimaging.plan import Plan
from glmimaging.results.draws import Units


class Statement(NamedTuple):
    """Arrays are planes (see observation/layout.py), in the user's units."""

    likelihood: Likelihood
    plan: Plan
    sigma: np.ndarray  # where the chains start, if it is inferred
    sigma_bounds: tuple[float, float] | None  # None unless it is inferred
    units: Units
    is_turned: bool  # whether the sampler saw the data in opponent colours
    clipping: Clipping | None  # that the model does not allow for

    @property
    def observation(self) -> Observation:
        return self.likelihood.observation

    @property
    def data_axes(self) -> int:
        """The last axes of the data, along which its entries are neighbours."""
        return min(len(self.observation.grid), self.observation.data_axes)

    @property
    def noise_was_chosen(self) -> bool:
        """Whether its kind or its level was found from the data, before sampling."""
        return "noise" in self.plan.found or "sigma" in self.plan.found

    @property
    def allows_for_kernel(self) -> bool:
        """Whether sigma was raised on purpose, to cover an error of the kernel."""
        return self.plan.value("allows_for_kernel", False)

    def as_planes(self, recorded: np.ndarray) -> np.ndarray:
        """What the run recorded has its channels where the user's image has."""
        layout = self.observation.image_layout
        parts = int(layout.is_complex)
        axes = [axis % (recorded.ndim - parts) + parts for axis in layout.channel_axes]
        return np.moveaxis(recorded, axes, range(len(axes)))

    def noisy_image(self, y: np.ndarray) -> np.ndarray | None:
        """The image plus noise of the level sigma, if complete data `y` amounts to that."""
        operator = self.observation.operator
        if isinstance(operator, Identity):
            return y
        if self.sigma.ndim or y.size < math.prod(operator.in_shape):
            return None
        probe = np.random.default_rng(0).standard_normal(operator.in_shape, np.float32)
        is_isometry = np.abs(operator.H(operator(probe)) - probe).max() < 1e-3
        return operator.H(y.astype(np.float64)) if is_isometry else None


class Solved(NamedTuple):
    """The network's posterior, as planes of the scene in the user's units."""

    mean: np.ndarray
    std: np.ndarray
    noise: np.ndarray  # the part of one draw's error that the data's noise has made
    excess: float  # the solves resolve no less than so many times the noise's variance


def unmodelled_clipping(likelihood: Likelihood) -> Clipping | None:
    observation, counted = likelihood.observation, likelihood.counted
    find = partial(find_clipping, observation.y, counts=likelihood.camera is not None)
    if observation.domain not in ("image", "sinogram") or not find(counted):
        return None
    # Rows that see nothing may hold anything. Finding them costs more than the search above.
    return find(counted & live_outputs(observation.operator))


def clipping_warning(likelihood: Likelihood, clipping: Clipping | None) -> str | None:
    """If there is enough of it to matter whatever the residual will show."""
    if clipping is None or clipping.share < causes.MOST_CLIPPED:
        return None
    if likelihood.noise.has_outliers and clipping.is_scattered(likelihood.observation.y):
        return None
    return advice.clipping_advice(clipping)

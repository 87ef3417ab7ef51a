"""The data, and what the user said of it."""

import math
from typing import Any, NamedTuple

import numpy as np

from glmimaging.diagnostics.clipping import Clipping
from glmimaging.noise import Noise, PhotonNoise
from glmimaging.operators import Identity, Operator
from glmimaging.problems.layout import PlaneLayout
from glmimaging.results.draws import Units


def camera_of(noise: Noise, choices: dict[str, Any]) -> PhotonNoise | None:
    """The photon noise that is sampled, or that a map of sigma stands for."""
    if choices.get("gaussian_limit"):
        return PhotonNoise(*(choices[f"noise_{name}"] for name in ("gain", "offset", "read_std")))
    return noise if isinstance(noise, PhotonNoise) else None


class Statement(NamedTuple):
    """Arrays are planes (see layout.py), in the user's units."""

    y: np.ndarray
    observed: np.ndarray
    data_axes: int  # the last axes of y, along which its entries are neighbours
    domain: str
    may_sharpen: bool
    operator: Operator
    noise: Noise
    sigma: np.ndarray  # where the chains start, if it is inferred
    sigma_bounds: tuple[float, float] | None  # None unless it is inferred
    units: Units
    image_layout: PlaneLayout
    image_axes: int
    is_turned: bool  # whether the sampler saw the data in opponent colours
    clipping: Clipping | None  # that the model does not allow for
    is_saturated: np.ndarray  # as the model has it
    noise_was_chosen: bool  # from the data, before sampling
    prior_was_chosen: bool
    allows_for_kernel: bool  # whether sigma was raised on purpose, to cover an error of the kernel
    camera: PhotonNoise | None  # see `camera_of`

    def as_planes(self, recorded: np.ndarray) -> np.ndarray:
        """What the run recorded has its channels where the user's image has."""
        axis, is_complex = self.image_layout
        if axis is None:
            return recorded
        return np.moveaxis(recorded, axis % (recorded.ndim - is_complex) + is_complex, 0)

    def noisy_image(self, y: np.ndarray) -> np.ndarray | None:
        """The image plus noise of the level sigma, if complete data `y` amounts to that."""
        operator = self.operator
        if isinstance(operator, Identity):
            return y
        if self.sigma.ndim or y.size < math.prod(operator.in_shape):
            return None
        probe = np.random.default_rng(0).standard_normal(operator.in_shape, np.float32)
        is_isometry = np.abs(operator.H(operator(probe)) - probe).max() < 1e-3
        return operator.H(y.astype(np.float64)) if is_isometry else None

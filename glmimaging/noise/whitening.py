"""Correlated noise as independent noise of many levels, in some basis of the data."""

from typing import TYPE_CHECKING

import numpy as np

from glmimaging._base import voice
from glmimaging._base.arrays import Shape
from glmimaging.observation.colour import OPPONENT_TO_RGB
from glmimaging.observation.layout import PlaneLayout
from glmimaging.operators import Operator
from glmimaging.operators.matrix import as_operator
from glmimaging.operators.per_channel import PerChannel
from glmimaging.operators.reshaped import reshaped

if TYPE_CHECKING:
    from glmimaging.noise.base import Noise


class Whitening:
    """For planes of `shape`, and for a sigma of 1. `spread` is what the sampler assumes."""

    def __init__(
        self, transform: Operator, spread: np.ndarray, shape: Shape, least_power: float
    ) -> None:
        self._of_plane, self._shape = transform, shape
        self._plane = tuple(range(-len(transform.in_shape), 0))
        self._has_colours = spread.ndim > len(transform.in_shape)
        self._exact = np.broadcast_to(spread, shape)
        least = np.sqrt(least_power) * self._exact.max(axis=self._plane, keepdims=True)
        self.spread = np.maximum(self._exact, least)

    def transform(self, is_turned: bool = False) -> Operator:
        """Of all the planes. `is_turned` says that they are opponent colours already."""
        if self._shape == self._of_plane.in_shape:
            return self._of_plane
        mixing = OPPONENT_TO_RGB.T if self._has_colours and not is_turned else None
        return PerChannel(self._of_plane, self._shape[0], mixing)

    def coloured(self, white: np.ndarray) -> np.ndarray:
        """The noise whose whitened coefficients are `white`."""
        return np.asarray(self.transform().H(self._exact * white))

    def whitened(self, planes: np.ndarray) -> np.ndarray:
        """Pictures of `planes` in which the noise is white."""
        return np.asarray(self.transform().H(self.transform()(planes) / self.spread))

    @property
    def is_mostly_flat(self) -> bool:
        """Whether the noise is white but for a few coefficients, as that of rows is."""
        return bool(np.mean(self._exact < 1.25 * self._exact.min()) > 0.9)

    def covariance_times(self, planes: np.ndarray) -> np.ndarray:
        return self.coloured(self._exact * self.transform()(planes))

    @property
    def variance(self) -> np.ndarray:
        """In the typical pixel of each plane."""
        each = np.mean(self._exact**2, axis=self._plane, keepdims=True)
        return np.tensordot(OPPONENT_TO_RGB**2, each, 1) if self._has_colours else each

    @property
    def heaping(self) -> float:
        """The first plane's power at zero frequency, over that of white noise of its variance."""
        grid = self._of_plane.in_shape
        power, flat = self._exact.reshape(-1, *grid)[0] ** 2, self._of_plane(np.ones(grid))
        return float(np.mean(power * flat**2) / power.mean())

    def as_pictures(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A batch of whitened residuals in the data's own basis, and which coefficients count.

        The sampler may put a floor under the spread. Less noise than that is no fault, so it is
        made up in the pictures, and those coefficients do not count.
        """
        counted = self._exact >= self.spread
        if counted.all() or (power := np.square(residuals[:, ~counted]).mean()) >= 1:
            counted, power = np.ones(self._shape, bool), 1.0
        white = np.random.default_rng(3).standard_normal(self._shape, np.float32)
        whole = residuals + np.sqrt(1 - power) * white * ~counted
        pictures = self.transform(is_turned=True).apply_adjoint(whole)
        return np.asarray(pictures, np.float32), counted


def whitening_of(
    noise: "Noise", layout: PlaneLayout, shape: Shape, sigma: np.ndarray
) -> Whitening | None:
    """For data of `shape`. None if the noise is independent as it is."""
    grid, leading = layout.one_channel(shape), layout.leading_shape(shape)
    if (stated := noise.whitening(grid)) is None:
        return None
    kind, spread = type(noise).__name__, np.asarray(stated[1], np.float64)
    if layout.is_complex:
        raise ValueError(
            f"{kind} cannot describe complex data; use {voice.option('noise', 'gaussian')}"
        )
    if sigma.ndim:
        raise ValueError(f"{kind} needs one number for {voice.option('sigma')}, and not a map")
    if spread.ndim > len(grid) and leading != (3,):
        raise ValueError(
            f"{kind} has numbers for three colours, but {voice.the_data()} has not; give one "
            f"number for each argument, or pass {voice.option('channel_axis')}"
        )
    whitening = Whitening(
        _checked(kind, stated[0], grid), spread, leading + grid, noise.least_power
    )
    if not (np.isfinite(spread).all() and whitening.spread.min() > 0):
        raise ValueError(f"{kind}.whitening must give a spread that is positive and finite")
    return whitening


def _checked(kind: str, transform: Operator, grid: Shape) -> Operator:
    """With any other map, simulating and sampling would quietly assume different noise."""
    transform, probe = as_operator(transform), np.random.default_rng(0).standard_normal(grid)
    if {np.prod(transform.in_shape), np.prod(transform.out_shape)} == {probe.size}:
        transform = reshaped(transform, grid, grid)
        if np.abs(transform.H(transform(probe)) - probe).max() < 1e-3:
            return transform
    raise ValueError(f"{kind}.whitening must give an orthonormal transform of the shape {grid}")

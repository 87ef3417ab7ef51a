"""Magnetic resonance imaging from samples off the grid."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from glmimaging._base import voice
from glmimaging._base.arrays import Shape
from glmimaging.check.mistakes import Mistake
from glmimaging.check.mistakes.kspace import mistake_in_phase, mistake_in_trajectory
from glmimaging.instruments.trajectory import NORMALISED_EDGES, SLACK, natural_grid
from glmimaging.noise.finding.level import level_in
from glmimaging.observation import Axes, Observation
from glmimaging.operators import NonuniformFourier, Operator
from glmimaging.operators.coils import checked_coil_maps
from glmimaging.operators.nonuniform import (
    checked_shape,
    checked_trajectory,
    reach_of,
    sample_areas,
)
from glmimaging.problems.base import Problem
from glmimaging.problems.mri import combined, noise_against_phase

TINY_SIDE = 8  # of an image whose frequencies are as low as those of a normalised trajectory


class NonCartesianMRIProblem(Problem):
    """`MRIProblem` for radial, spiral or any other samples. It needs ``glmimaging[nufft]``.

    The data is what `operators.NonuniformFourier` gives, plus noise: a complex array with axes for
    any coils, any slices and the trajectory's samples.

    Parameters
    ----------
    trajectory : array
        Of shape ``(*samples, 2)`` or ``(*samples, 3)``: a frequency along each of the image's last
        axes, in cycles for each field of view, as in BART and SigPy.
    shape : tuple of int, optional
        The image's, with any slices first. By default that of the coil maps, or else the least
        that holds the trajectory's frequencies. No side may exceed 4,096.
    coil_maps : array, optional
        Complex sensitivities of shape ``(coils, *shape)``.
    complex_image : bool, optional
        Whether the image is complex. By default it is real, unless no real image fits the data.
    **options
        `sigma`, `prior` and the other parameters of `Problem`, but for `channel_axis`.
    """

    _domain = "k-space"
    _has_complex_data = True

    def __init__(
        self,
        trajectory: Any,
        shape: Shape | None = None,
        *,
        coil_maps: Any = None,
        complex_image: bool | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        if self.channel_axis is not None:
            named = voice.option("channel_axis")
            raise ValueError(f"k-space off the grid has coils and slices, but takes no {named}")
        self.trajectory = checked_trajectory(trajectory)
        if shape is None and coil_maps is not None:
            shape = np.shape(coil_maps)[1:]
        reach = reach_of(self.trajectory)
        is_tiny = shape is not None and np.max(shape) <= TINY_SIDE
        if reach.max() <= SLACK * max(NORMALISED_EDGES) and not is_tiny:
            raise ValueError(
                f"{voice.option('trajectory')} reaches only {reach.max():.3g}, so it looks "
                "normalised; scale it so that the edge of k-space is at half the image's shape"
            )
        shape = natural_grid(self.trajectory) if shape is None else shape
        self.shape = checked_shape(shape, self.trajectory)
        self.coil_maps = None if coil_maps is None else checked_coil_maps(coil_maps, self.shape)
        self.complex_image = None if complex_image is None else bool(complex_image)

    def forward_operator(self, grid: Shape) -> Operator:
        if grid != self.shape:
            name = voice.either(problem="x", restore="the input")
            raise ValueError(
                f"{name} has shape {grid}, but {voice.option('trajectory')} is for {self.shape}"
            )
        return self._transform(complex_image=bool(self.complex_image))

    def image_shape(self, data_shape: Shape) -> Shape:
        coils = () if self.coil_maps is None else self.coil_maps.shape[:1]
        samples = self.trajectory.shape[:-1]
        if data_shape != (wanted := coils + self.shape[: -self.trajectory.shape[-1]] + samples):
            raise ValueError(
                f"{voice.the_data()} has shape {data_shape}, but needs {wanted}: an axis for any "
                f"{voice.option('coil_maps')}, any slices, and the samples of "
                + voice.option("trajectory")
            )
        return self.shape

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        """Gridding: each sample counts for the part of k-space around it."""
        return combined(operator.H(self._areas * y), self.coil_maps)

    def _transform(self, *, complex_image: bool) -> NonuniformFourier:
        return NonuniformFourier(
            self.trajectory, self.shape, coil_maps=self.coil_maps, complex_image=complex_image
        )

    @property
    def _areas(self) -> np.ndarray:
        return sample_areas(NonuniformFourier(self.trajectory, self.shape))

    def _mistakes(self, observation: Observation, data: np.ndarray) -> Iterable[Mistake]:
        if self._has_own_operator():
            return
        y, observed = observation.y, observation.mask
        sigma = level_in(observation, observed).estimate
        if mistake := mistake_in_trajectory(y[0] + 1j * y[1], self.trajectory, sigma):
            yield mistake
        elif not self.complex_image and (noise := noise_against_phase(self, observation)):
            yield from mistake_in_phase(y, observed, self._transform, noise)

    def _has_complex_image(self) -> bool:
        return bool(self.complex_image)

    def _noise_gain(self, operator: Operator) -> float:
        gain = math.sqrt(
            np.sum(self._areas**2) / math.prod(self.shape[-self.trajectory.shape[-1] :])
        )
        return gain if self.coil_maps is None else gain / np.abs(self.coil_maps).max()

    def _arguments(self) -> dict[str, Any]:
        names = "trajectory", "shape", "coil_maps", "complex_image"
        return {name: getattr(self, name) for name in names}

    def _axes(self, stated: Axes, shape: Shape) -> Axes:
        """Those of the image, since the data's say nothing of space."""
        return Axes("ZYX"[-self.trajectory.shape[-1] :].rjust(len(self.shape), "Q"))

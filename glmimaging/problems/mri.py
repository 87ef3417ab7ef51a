"""Magnetic resonance imaging from part of k-space."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from glmimaging._base import validation, voice
from glmimaging._base.arrays import Shape
from glmimaging.check.mistakes import Mistake
from glmimaging.check.mistakes.kspace import mistake_in_axes, mistake_in_phase
from glmimaging.noise import noise_model
from glmimaging.noise.finding.level import level_in
from glmimaging.observation import Axes, Observation
from glmimaging.operators import Fourier, Operator
from glmimaging.operators.coils import checked_coil_maps
from glmimaging.problems.base import Problem


class MRIProblem(Problem):
    """The data is ``fftshift(fft2(ifftshift(x), norm="ortho"))`` plus noise, where observed.

    The real and the imaginary part of the noise each have the level `sigma`.

    Parameters
    ----------
    mask : array of bool
        In the image's shape, True where k-space was observed. Other entries of the data are
        ignored. With more than two axes, the last two are transformed.
    coil_maps : array, optional
        Complex sensitivities of shape ``(coils, *mask.shape)``, which the data then has too.
    complex_image : bool, optional
        Whether the image is complex, as a scanner's is. The prior then acts on its real and
        imaginary parts. By default it is real, unless no real image fits the data.
    **options
        `sigma`, `prior` and the other parameters of `Problem`.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.pad(np.full((16, 16), 0.8), 8)
    >>> problem = gi.MRIProblem(gi.radial_mask(x.shape, 12), sigma=0.02, prior=gi.TVPrior())
    >>> y = problem.simulate(x, seed=0)
    >>> y.dtype, problem.posterior_samples(y, seed=0).mean.dtype
    (dtype('complex128'), dtype('float64'))
    """

    _domain = "k-space"
    _has_complex_data = True

    def __init__(
        self, mask: Any, *, coil_maps: Any = None, complex_image: bool | None = None, **options: Any
    ) -> None:
        self.mask = validation.boolean_mask("mask", mask)
        if self.mask.ndim < 2:
            raise ValueError(f"mask must have the image's shape, got the shape {self.mask.shape}")
        self.coil_maps = (
            None if coil_maps is None else checked_coil_maps(coil_maps, self.mask.shape)
        )
        self.complex_image = None if complex_image is None else bool(complex_image)
        super().__init__(**options)

    def forward_operator(self, grid: Shape) -> Operator:
        if grid != self.mask.shape and (self.coil_maps is not None or len(grid) < 2):
            name = voice.either(problem="x", restore="the input")
            raise ValueError(f"{name} has shape {grid}, but mask has shape {self.mask.shape}")
        return Fourier(grid, coil_maps=self.coil_maps, complex_image=bool(self.complex_image))

    def _has_complex_image(self) -> bool:
        return bool(self.complex_image)

    def image_shape(self, data_shape: Shape) -> Shape:
        if self.coil_maps is None:
            return data_shape
        if data_shape != self.coil_maps.shape:
            raise ValueError(
                f"{voice.the_data()} has shape {data_shape}, but {voice.option('coil_maps')} has "
                f"shape {self.coil_maps.shape}"
            )
        return self.mask.shape

    def observed_entries(self) -> np.ndarray:
        if self.coil_maps is None:
            return self.mask
        return np.broadcast_to(self.mask, self.coil_maps.shape)

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        """Zero-filling, with the coils combined by least squares."""
        return combined(operator.H(y), self.coil_maps)

    def _mistakes(self, observation: Observation, data: np.ndarray) -> Iterable[Mistake]:
        if self._has_own_operator():
            return
        y, observed = observation.y, observation.mask
        parts = y.reshape(-1, 2, *y.shape[-observation.data_axes :])
        has_maps = self.coil_maps is not None
        if mistake := mistake_in_axes(parts[:, 0] + 1j * parts[:, 1], has_coil_maps=has_maps):
            yield mistake
            return
        if not self.complex_image and (noise := noise_against_phase(self, observation)):
            transform = partial(Fourier, observation.grid, coil_maps=self.coil_maps)
            yield from mistake_in_phase(y, observed, transform, noise)

    def _noise_gain(self, operator: Operator) -> float:
        return 1.0 if self.coil_maps is None else 1 / np.abs(self.coil_maps).max()

    def _arguments(self) -> dict[str, Any]:
        return {"mask": self.mask, "coil_maps": self.coil_maps, "complex_image": self.complex_image}

    def _links_planes(self) -> bool:
        return self.coil_maps is not None or self._has_own_operator()

    def _axes(self, stated: Axes, shape: Shape) -> Axes:
        if self.coil_maps is not None and len(shape) == self.coil_maps.ndim:
            stated = Axes("K" + stated.letters[1:])  # the maps say what every axis is
        return super()._axes(stated, shape)


def combined(adjoint: np.ndarray, coil_maps: np.ndarray | None) -> np.ndarray:
    """The image by least squares, from the sum of the coils' images times their conjugate maps."""
    if coil_maps is None:
        return adjoint
    power = np.sum(np.abs(coil_maps) ** 2, axis=0)
    return adjoint / np.maximum(power, 1e-3 * power.max())


def noise_against_phase(problem: Problem, observation: Observation) -> float | None:
    """The level that a misfit must exceed to show a phase. None if outliers could pass for one."""
    is_named = not (problem.noise is None or validation.is_auto(problem.noise))
    if is_named and noise_model(problem.noise).has_outliers:
        return None
    # Too small a sigma must not be blamed on a phase.
    noise = max(level_in(observation, observation.mask).estimate, float(np.finfo(float).tiny))
    if isinstance(problem.sigma, float | np.ndarray):
        noise = max(noise, float(np.sqrt(np.mean(np.square(problem.sigma)))))
    return noise

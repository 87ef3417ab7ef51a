"""Magnetic resonance imaging from part of k-space."""

from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging.noise import noise_model
from glmimaging.operators import Fourier, Operator
from glmimaging.operators.fourier import checked_coil_maps
from glmimaging.problems.base import Problem
from glmimaging.problems.contradictions.kspace import warn_of_axes, warn_of_phase
from glmimaging.problems.noise_level import NoiseLevel, noise_in_spectrum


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
    complex_image : bool
        Whether the image is complex, as a scanner's is. The prior then acts on its real and
        imaginary parts.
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
        self, mask: Any, *, coil_maps: Any = None, complex_image: bool = False, **options: Any
    ) -> None:
        self.mask = validation.boolean_mask("mask", mask)
        if self.mask.ndim < 2:
            raise ValueError(f"mask must have the image's shape, got the shape {self.mask.shape}")
        self.coil_maps = (
            None if coil_maps is None else checked_coil_maps(coil_maps, self.mask.shape)
        )
        self.complex_image = bool(complex_image)
        super().__init__(**options)

    def forward_operator(self, grid: Shape) -> Operator:
        if grid != self.mask.shape:
            raise ValueError(f"x has shape {grid}, but mask has shape {self.mask.shape}")
        return Fourier(grid, coil_maps=self.coil_maps, complex_image=self.complex_image)

    def _has_complex_image(self) -> bool:
        return self.complex_image

    def image_shape(self, data_shape: Shape) -> Shape:
        wanted = self.observed_entries().shape
        if data_shape != wanted:
            cause = "mask" if self.coil_maps is None else "coil_maps"
            raise ValueError(f"y has shape {data_shape}, but {cause} has shape {wanted}")
        return self.mask.shape

    def observed_entries(self) -> np.ndarray:
        if self.coil_maps is None:
            return self.mask
        return np.broadcast_to(self.mask, self.coil_maps.shape)

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        """Zero-filling, with the coils combined by least squares."""
        if self.coil_maps is None:
            return operator.H(y)
        power = np.sum(np.abs(self.coil_maps) ** 2, axis=0)
        return operator.H(y) / np.maximum(power, 1e-3 * power.max())

    def _noise_estimate(self, y: np.ndarray, observed: np.ndarray, grid: Shape) -> NoiseLevel:
        return noise_in_spectrum(y, observed, centre=0.5, axes=2)

    def _warn_of_contradictions(self, y: np.ndarray, observed: np.ndarray, grid: Shape) -> None:
        if self._may_sharpen():  # a subclass measures in its own way
            return
        parts = y.reshape(-1, 2, *self.observed_entries().shape)
        if warn_of_axes(parts[:, 0] + 1j * parts[:, 1], has_coil_maps=self.coil_maps is not None):
            return
        if not (self.complex_image or noise_model(self.noise).has_outliers):
            # Too small a sigma must not be blamed on a phase.
            noise = self._noise_estimate(y, np.broadcast_to(observed, y.shape), grid).estimate
            if isinstance(self.sigma, float | np.ndarray):
                noise = max(noise, float(np.sqrt(np.mean(np.square(self.sigma)))))
            warn_of_phase(y, observed, grid, self.coil_maps, noise or np.finfo(float).tiny)

    def _noise_gain(self, operator: Operator) -> float:
        return 1.0 if self.coil_maps is None else 1 / np.abs(self.coil_maps).max()

    def _details(self) -> dict[str, Any]:
        return {"complex_image": self.complex_image}

"""The data as the rules for the prior see it, once its noise and its range are known."""

import numpy as np

from glmimaging.noise import Likelihood

LEAST_OBSERVED = 0.95  # of the data, for its spectrum to show once the gaps are filled


class Survey:
    """Arrays are planes (see observation/layout.py), in the user's units."""

    def __init__(
        self,
        likelihood: Likelihood,
        bounds: tuple[float | None, float | None] | None,
        scale: float,
        spacing: tuple[float, ...] | None,
    ) -> None:
        self.likelihood, self.bounds, self.scale, self.spacing = likelihood, bounds, scale, spacing
        self.observation = observation = likelihood.observation
        self.y: np.ndarray = observation.y
        self.observed, self.axes = observation.mask, observation.data_axes
        self.grid, self.margins = observation.grid, observation.margins
        self.kernel, self.is_direct = observation.kernel, observation.is_direct
        self.is_picture = observation.is_picture

    @property
    def is_of_photons(self) -> bool:
        return self.likelihood.camera is not None

    @property
    def floor(self) -> float | None:
        """The least that the noise lets the image be."""
        return self.likelihood.noise.floor

    @property
    def is_white(self) -> bool:
        """Whether the noise is independent between pixels, and Gaussian or nearly so."""
        return self.likelihood.is_independent and self.likelihood.noise.is_gaussian

    @property
    def is_colour(self) -> bool:
        """Whether a prior is fitted to opponent colours."""
        return self.observation.is_rgb and not (self.bounds or self.is_of_photons)

"""White Gaussian noise."""

from typing import Any

from glmimaging.noise.base import Fitted, Noise
from glmimaging.noise.finding.white import shows_its_noise, white_sigma
from glmimaging.observation import Observation


class GaussianNoise(Noise):
    """``y = A x + sigma * e``, where each entry of e is standard normal.

    A problem also takes it by the name "gaussian".
    """

    name = "gaussian"

    def describe(self) -> str:
        return "white noise"

    def fitted(self, observation: Observation, sigma: Any, saturation: float | None) -> Fitted:
        if sigma is not None or not shows_its_noise(observation):
            return super().fitted(observation, sigma, saturation)
        return Fitted(self, white_sigma(observation, saturation), "the flattest blocks show it")

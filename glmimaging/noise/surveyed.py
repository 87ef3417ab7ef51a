"""Noise of no named law, as the network found it: a map of its level, and its spectrum."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft

from glmimaging._base import validation
from glmimaging.network.colour import COLOUR_SIZE, cosine_power
from glmimaging.noise.base import Noise
from glmimaging.noise.likelihood import Likelihood
from glmimaging.observation import Observation
from glmimaging.observation.colour import OPPONENT_TO_RGB
from glmimaging.observation.pictures import Pictures
from glmimaging.plan import in_words

_WORDS = {
    "gaussian": "noise that is nearly white, with a map of its level",
    "photon": "photon noise",
    "correlated": "noise that neighbours or colours share",
    "rician": "Rician noise",
}


class SurveyedNoise(Noise):
    """The plan's `sigma` is the map of its level. Only the network can restore such data.

    `colours` has one for each picture (see network/colour.py). `name` is the law that it comes
    nearest to, and for photons `camera` may hold the gain, offset and read noise that it resembles.
    `along` is the correlation between frames or slices (see finding/along.py).
    """

    needs_network = True

    def __init__(
        self,
        name: str,
        colours: Any,
        camera: Sequence[float] | None = None,
        along: Sequence[float] = (),
    ) -> None:
        self.name = validation.one_of("name", name, tuple(_WORDS))
        self.colours, self.camera = validation.finite_array("colours", colours), camera
        if self.colours.shape[1:] not in ((1, COLOUR_SIZE), (3, COLOUR_SIZE)):
            raise ValueError(f"the noise's colours have the wrong shape, {self.colours.shape}")
        self.along = [float(each) for each in along]
        self.is_magnitude = name == "rician"

    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("name", "colours", "camera", "along")}

    def describe(self) -> str:
        gain = f" with a gain of about {in_words(self.camera[0])}" if self.camera else ""
        shared = f"; frames or slices share {self.along[0]:.0%} of it" if self.along else ""
        return _WORDS[self.name] + gain + shared

    def settings(self) -> dict[str, Any]:
        names = "noise_gain", "noise_offset", "noise_read_std"
        return {"noise": self.name} | dict(zip(names, self.camera or (), strict=False))

    @property
    def floor(self) -> float | None:
        return 0.0 if self.is_magnitude else None

    def on(
        self, observation: Observation, sigma: Any, saturation: float | None = None
    ) -> Likelihood:
        pictures = Pictures.of(observation).cut(observation.values)
        if self.colours.shape[:2] != (len(pictures), len(pictures[0])):
            raise ValueError(
                "the noise in this plan was found in data with other channels or frames"
            )
        return _SurveyedLikelihood(self, observation, sigma, saturation)


class _SurveyedLikelihood(Likelihood):
    noise: SurveyedNoise

    @property
    def is_independent(self) -> bool:
        return False

    def colours(self) -> list[np.ndarray]:
        return list(self.noise.colours)

    def along(self, level: np.ndarray) -> list[float]:
        return self.noise.along

    def correlate(self, planes: np.ndarray) -> np.ndarray:
        from scipy.ndimage import correlate1d

        product = np.array(planes, np.float64, order="C")
        pictures = Pictures.of(self.observation)
        views = pictures.cut(product)
        for picture, colour in zip(views, self.colours(), strict=True):
            basis = OPPONENT_TO_RGB if len(picture) == 3 else np.eye(1)
            spectrum = scipy.fft.dctn(np.tensordot(basis.T, picture, 1), axes=(1, 2), norm="ortho")
            spectrum *= cosine_power(colour, picture.shape[1:])
            picture[:] = np.tensordot(
                basis, scipy.fft.idctn(spectrum, axes=(1, 2), norm="ortho"), 1
            )
        for line in pictures.lines if self.noise.along else ():
            *near, far = 1.0, *self.noise.along
            stack = np.stack([views[index] for index in line])
            taps = np.r_[near[:0:-1], near] - far
            mixed = correlate1d(stack, taps, 0, mode="constant") + far * stack.sum(0)
            for index, picture in zip(line, mixed, strict=True):
                views[index][:] = picture
        return product

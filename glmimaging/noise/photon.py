"""The noise of counting photons."""

from typing import Any

import numpy as np

from glmimaging._base import validation, voice
from glmimaging._base.validation import is_auto
from glmimaging.noise.base import Fitted, Noise
from glmimaging.noise.counted import (
    CountLikelihood,
    LimitLikelihood,
    require_light_to_add,
    require_real,
)
from glmimaging.noise.finding.camera import completed_camera
from glmimaging.noise.likelihood import Likelihood
from glmimaging.observation import Observation
from glmimaging.observation.layout import PlaneLayout
from glmimaging.operators import Operator
from glmimaging.plan import in_words

MOST_PHOTONS = 1e15  # that NumPy can draw in one pixel, with room to spare
ROUNDING = 1e-6  # of the brightest pixel


class PhotonNoise(Noise):
    """``y = offset + gain * Poisson((exposure * A(x - offset) + background) / gain) + read noise``.

    So x is in the units of y, and is at least `offset`. The defaults mean plain counts. The noise
    follows from the signal, so a problem with this noise takes no `sigma`.

    Parameters
    ----------
    gain : float or "auto"
        How much one photon adds to y. With "auto", here and below, it is found from the image.
    offset : float or "auto"
        What y is in the dark.
    read_std : float or "auto"
        Standard deviation of the Gaussian read noise, in the units of y. The sampler takes it for
        that of a known background of the same variance, which the manual's page on photon counts
        shows to be close.
    background : float or array
        Known light that does not come from x, in the units of y and without the offset.
    exposure : float or array
        The sensitivity of each entry of y. Where it is zero, nothing was observed.
    gaussian_limit : bool
        Whether to take the noise for Gaussian, with the variance that each pixel's neighbours
        imply. That samples several times more quickly, and x may then fall below `offset`.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.tile(np.repeat([2.0, 10.0], 16), (32, 1))
    >>> problem = gi.DenoisingProblem(noise=gi.PhotonNoise(), data_range=10)
    >>> post = problem.posterior_samples(problem.simulate(x, seed=0), seed=0)
    >>> bool(post.samples.min() >= 0), post.psnr(x) > 20
    (True, True)
    """

    name = "photon"
    takes_sigma = False

    def __init__(
        self,
        gain: float | str = 1,
        offset: float | str = 0,
        read_std: float | str = 0,
        background: Any = 0,
        exposure: Any = 1,
        gaussian_limit: bool = False,
    ) -> None:
        self.gain: Any = gain if is_auto(gain) else validation.positive_number("gain", gain)
        self.offset: Any = offset if is_auto(offset) else _number("offset", offset)
        self.read_std: Any = read_std
        if not is_auto(read_std):
            self.read_std = _not_negative("read_std", _number("read_std", read_std))
        self.background: Any = _not_negative("background", background)
        self.exposure: Any = _not_negative("exposure", exposure)
        self.gaussian_limit = bool(gaussian_limit)
        if not np.any(self.exposure):
            raise ValueError("exposure is zero everywhere, so nothing was observed")

    def parameters(self) -> dict[str, Any]:
        names = "gain", "offset", "read_std", "background", "exposure", "gaussian_limit"
        return {name: getattr(self, name) for name in names}

    def describe(self) -> str:
        plain = PhotonNoise().parameters() | {"gaussian_limit": self.gaussian_limit}
        words = [
            f"{name.replace('_', ' ')} {in_words(value)}"
            for name, value in self.parameters().items()
            if np.any(value != plain[name])
        ]
        limit = ", in its Gaussian limit" * self.gaussian_limit
        return "photon noise" + f" with {', '.join(words)}" * bool(words) + limit

    def settings(self) -> dict[str, Any]:
        settings = super().settings()
        return settings | ({"gaussian_limit": True} if settings.pop("noise_gaussian_limit") else {})

    @property
    def floor(self) -> float | None:
        return None if self.gaussian_limit else self.offset

    def fitted(self, observation: Observation, sigma: Any, saturation: float | None) -> Fitted:
        if not self.is_open:
            return Fitted(self, None)
        given = [None if is_auto(v) else v for v in (self.gain, self.offset, self.read_std)]
        found = completed_camera(observation, saturation, *given)
        noise = PhotonNoise(*found, self.background, self.exposure, self.gaussian_limit)
        return Fitted(noise, None, "from how the noise grows with the brightness")

    def on(
        self, observation: Observation, sigma: Any, saturation: float | None = None
    ) -> Likelihood:
        kind = LimitLikelihood if self.gaussian_limit else CountLikelihood
        return kind(self, observation, saturation)

    def simulate(
        self,
        operator: Operator,
        scene: np.ndarray,
        layout: PlaneLayout,
        sigma: Any,
        seed: int | None,
    ) -> np.ndarray:
        require_real(layout)
        if self.is_open:
            raise ValueError("a PhotonNoise with 'auto' needs data; give numbers to simulate")
        require_light_to_add(operator)
        if scene.min() < self.offset - ROUNDING * np.abs(scene).max():
            raise ValueError(
                f"the image goes down to {scene.min():g}, below "
                f"{voice.option('offset', self.offset)}"
            )
        shape = layout.from_planes(clean := operator(scene - self.offset)).shape
        background = layout.spread("background", np.asarray(self.background), shape)
        exposure = layout.spread("exposure", np.asarray(self.exposure), shape)
        expected = (exposure * np.maximum(clean, 0) + background) / self.gain
        if expected.max() > MOST_PHOTONS:
            raise ValueError(
                f"the image gives {expected.max():.3g} photons in one pixel; check the gain"
            )
        generator = np.random.default_rng(validation.seed_or_fresh(seed))
        counted = self.offset + self.gain * generator.poisson(expected)
        return np.asarray(counted + self.read_std * generator.standard_normal(clean.shape))


def _number(name: str, value: Any) -> float:
    if isinstance(value, str) or (array := validation.finite_array(name, value)).ndim:
        raise ValueError(f"{name} must be one number or 'auto', got {value!r:.80}")
    return float(array)


def _not_negative(name: str, value: Any) -> Any:
    array = validation.finite_array(name, value)
    if array.min() < 0:
        raise ValueError(f"{name} must not be negative, got {array.min():g}")
    return array if array.ndim else float(array)

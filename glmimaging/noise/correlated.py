"""Gaussian noise that neighbours and colours share."""

from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging._base.validation import is_auto
from glmimaging.noise.base import Fitted, Noise
from glmimaging.noise.finding.grain import grain_correlation, grain_sigma
from glmimaging.observation import Observation
from glmimaging.operators import DCT, Operator

WIDEST = 16.0


class CorrelatedNoise(Noise):
    """``y = A x + sigma * e``, where e is grain: blurred white noise, with some white noise added.

    Cameras leave such noise after demosaicing, resizing and compression. `sigma` is its standard
    deviation in one pixel. Nothing may be missing from y. In a colour image, each argument may be
    three numbers: for brightness, for red against blue, and for green against both.

    Parameters
    ----------
    width : float or sequence of float
        Standard deviation of the Gaussian that blurs the grain, in pixels.
    white : float or sequence of float
        The share of the variance that is white.
    levels : float or sequence of float
        They multiply `sigma`.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.tile(np.repeat([0.2, 0.8], 16), (32, 1))
    >>> problem = gi.DenoisingProblem(sigma=0.05, noise=gi.CorrelatedNoise(0.8))
    >>> problem.posterior_samples(problem.simulate(x, seed=0), seed=0).psnr(x) > 30
    True
    """

    name = "correlated"
    # The sampler's work grows as the root of the spectrum's range, and next to this little noise
    # the finest detail is as good as known.
    least_power = 0.005

    def __init__(self, width: Any, white: Any = 0.0, levels: Any = 1.0) -> None:
        self.width = _numbers("width", width, WIDEST)
        self.white = _numbers("white", white, 1.0)
        self.levels = _numbers("levels", validation.positive_array("levels", levels), np.inf)

    def parameters(self) -> dict[str, Any]:
        return {"width": self.width, "white": self.white, "levels": self.levels}

    def whitening(self, grid: Shape) -> tuple[Operator, np.ndarray]:
        planes = []
        values = np.broadcast_arrays(*map(np.atleast_1d, (self.width, self.white, self.levels)))
        for width, white, level in zip(*values, strict=True):
            correlation = grain_correlation(width)
            grain, lags = np.ones(()), np.arange(len(correlation)) - len(correlation) // 2
            for size in grid:
                line = np.cos(np.pi / size * np.outer(np.arange(size), lags)) @ correlation
                grain = np.multiply.outer(grain, line.clip(0))
            planes.append(level * np.sqrt(white + (1 - white) * grain))
        return DCT(grid), planes[0] if len(planes) == 1 else np.stack(planes)

    def fitted(self, observation: Observation, sigma: Any, saturation: float | None) -> Fitted:
        if not (sigma is None or is_auto(sigma)):
            return Fitted(self, sigma)
        width, white, level = (float(np.ravel(each)[0]) for each in self.parameters().values())
        found = grain_sigma(observation, width, white, level)
        return Fitted(self, found, "the flattest blocks show grain of this level")


def _numbers(name: str, value: Any, most: float) -> Any:
    array = validation.finite_array(name, value)
    if array.shape not in ((), (3,)) or array.min() < 0 or array.max() > most:
        raise ValueError(
            f"{name} must be one number or three, from 0 to {most:g}, got {value!r:.80}"
        )
    return array.tolist()

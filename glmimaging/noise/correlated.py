"""Gaussian noise that neighbours and colours share."""

from typing import Any

import numpy as np

from glmimaging import factors
from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging.noise.base import Noise

WIDEST = 16.0
# Of the greatest power. The sampler's work grows as the root of the spectrum's range, and next to
# this little noise the finest detail is as good as known.
LEAST_POWER = 0.005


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

    def __init__(self, width: Any, white: Any = 0.0, levels: Any = 1.0) -> None:
        self.width = _numbers("width", width, WIDEST)
        self.white = _numbers("white", white, 1.0)
        self.levels = _numbers("levels", validation.positive_array("levels", levels), np.inf)

    def parameters(self) -> dict[str, Any]:
        return {"width": self.width, "white": self.white, "levels": self.levels}

    def factor(self, sigma: Any, data: Any = 0.0) -> factors.Factor:
        """For cosine coefficients, whose `sigma` is the problem's times `cosine_spread`."""
        return factors.Normal(sigma, loc=data)


def cosine_spread(
    noise: CorrelatedNoise, shape: Shape, axes: int, *, floor: float = LEAST_POWER
) -> np.ndarray:
    """The standard deviation of each coefficient of the DCT along the last `axes` axes."""
    values = np.broadcast_arrays(*map(np.atleast_1d, (noise.width, noise.white, noise.levels)))
    if len(values[0]) == 3 and shape[:-axes] != (3,):
        raise ValueError(
            "CorrelatedNoise has numbers for three colours, but y has not; give one number for "
            "each argument, or pass channel_axis"
        )
    planes = []
    for width, white, level in zip(*values, strict=True):
        grain: Any = 1.0
        for size in shape[-axes:]:
            correlation = grain_correlation(width)
            lags = np.arange(len(correlation)) - len(correlation) // 2
            line = np.cos(np.pi / size * np.outer(np.arange(size), lags)) @ correlation
            grain = np.multiply.outer(grain, line.clip(0))
        power = white + (1 - white) * grain
        planes.append(level * np.sqrt(np.maximum(power, floor * power.max())))
    return np.broadcast_to(np.squeeze(planes, 0) if len(planes) == 1 else planes, shape)


def grain_correlation(width: float) -> np.ndarray:
    """Along one axis, by lag, with lag zero in the middle."""
    reach = round(4 * width)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (width or 1)) ** 2)
    return np.convolve(kernel, kernel) / (kernel @ kernel)


def _numbers(name: str, value: Any, most: float) -> Any:
    array = validation.finite_array(name, value)
    if array.shape not in ((), (3,)) or array.min() < 0 or array.max() > most:
        raise ValueError(
            f"{name} must be one number or three, from 0 to {most:g}, got {value!r:.80}"
        )
    return array.tolist()

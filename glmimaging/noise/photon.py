"""The noise of counting photons."""

from typing import Any

import numpy as np

from glmimaging import factors
from glmimaging._base import validation
from glmimaging._base.validation import is_auto
from glmimaging.noise.base import Noise

MOST_PHOTONS = 1e15  # that NumPy can draw in one pixel, with room to spare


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

    def __init__(
        self,
        gain: float | str = 1,
        offset: float | str = 0,
        read_std: float | str = 0,
        background: Any = 0,
        exposure: Any = 1,
    ) -> None:
        self.gain: Any = gain if is_auto(gain) else validation.positive_number("gain", gain)
        self.offset: Any = offset if is_auto(offset) else _number("offset", offset)
        self.read_std: Any = read_std
        if not is_auto(read_std):
            self.read_std = _not_negative("read_std", _number("read_std", read_std))
        self.background: Any = _not_negative("background", background)
        self.exposure: Any = _not_negative("exposure", exposure)
        if not np.any(self.exposure):
            raise ValueError("exposure is zero everywhere, so nothing was observed")

    def parameters(self) -> dict[str, Any]:
        """Of a map, the record holds only the mean."""
        values = {name: getattr(self, name) for name in ("gain", "offset", "read_std")}
        for name in ("background", "exposure"):
            value = getattr(self, name)
            values[name] = f"a map with the mean {value.mean():.6g}" if np.ndim(value) else value
        return values

    def factor(self, sigma: Any, data: Any = 0.0) -> factors.Factor:
        """The Gaussian that stands in for the counts, where a rough picture of them will do."""
        return factors.Normal(sigma, loc=data)


def _number(name: str, value: Any) -> float:
    if isinstance(value, str) or (array := validation.finite_array(name, value)).ndim:
        raise ValueError(f"{name} must be one number or 'auto', got {value!r:.80}")
    return float(array)


def _not_negative(name: str, value: Any) -> Any:
    array = validation.finite_array(name, value)
    if array.min() < 0:
        raise ValueError(f"{name} must not be negative, got {array.min():g}")
    return array if array.ndim else float(array)

"""Correlated noise as independent noise of many levels, on the data's cosine coefficients."""

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging.noise import CorrelatedNoise
from glmimaging.noise.correlated import cosine_spread
from glmimaging.operators import DCT, Identity, Operator
from glmimaging.operators.per_channel import PerChannel
from glmimaging.problems.colour import OPPONENT_TO_RGB
from glmimaging.problems.layout import PlaneLayout


class Whitening:
    """For the planes of data of `shape`. `is_turned` says that they are opponent colours."""

    def __init__(
        self, noise: CorrelatedNoise, layout: PlaneLayout, shape: Shape, is_turned: bool = False
    ) -> None:
        if layout.is_complex:
            raise ValueError("CorrelatedNoise cannot describe complex data; use noise='gaussian'")
        grid, self._noise = layout.one_channel(shape), noise
        self._axes, self._shape = len(grid), layout.leading_shape(shape) + grid
        self.spread = cosine_spread(noise, self._shape, self._axes)
        self.transform: Operator = DCT(grid)
        if layout.channel_axis is not None:
            has_colours = any(map(np.ndim, noise.parameters().values()))
            mixing = OPPONENT_TO_RGB.T if has_colours and not is_turned else None
            self.transform = PerChannel(self.transform, self._shape[0], mixing)

    def after(self, operator: Operator) -> Operator:
        return self.transform if isinstance(operator, Identity) else self.transform @ operator

    def simulate(self, seed: int | None) -> np.ndarray:
        """Noise for a sigma of 1."""
        spread = cosine_spread(self._noise, self._shape, self._axes, floor=0)
        return np.asarray(
            self.transform.H(spread * self._noise.factor(1).sample(self._shape, seed=seed))
        )


def require_whole(observed: np.ndarray, sigma: np.ndarray) -> None:
    if not observed.all():
        raise ValueError(
            "CorrelatedNoise needs every entry of y, but some are missing; use noise='gaussian'"
        )
    if sigma.ndim:
        raise ValueError("CorrelatedNoise needs one number for sigma; colours differ by its levels")

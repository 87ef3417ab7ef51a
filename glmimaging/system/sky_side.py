"""The data of a sky, as the ratio u of its smooth light to its levels sees it."""

import numpy as np

from glmimaging._base.arrays import Array
from glmimaging.system.data_side import DataSide, Quadratic
from glmimaging.system.stream import Stream


class SkySide:
    """`light` is what each chain's points add to each row. It acts as a further background."""

    def __init__(self, data: DataSide, light: np.ndarray | None) -> None:
        self._data, self._light = data, light
        self.is_fixed, self.has_pull = data.is_fixed, data.has_pull

    def draw_powers(self, u: Array, stream: Stream) -> Array | None:
        return self._data.draw_powers(self._data.levels.like(u) * u, stream, self._light)

    def draw_quadratic(self, u: Array, gains: np.ndarray, stream: Stream) -> Quadratic:
        levels = self._data.levels.like(u)
        own, linear, mean_of_pull = self._data.draw_quadratic(
            levels * u, gains, stream, self._light
        )
        scaled = Quadratic(levels**2 * own, levels * linear)
        if mean_of_pull is None:
            return scaled
        return scaled._replace(mean_of_pull=lambda u: levels * mean_of_pull(levels * u))

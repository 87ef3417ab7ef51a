"""What the network cannot know of an object that is wider than the scanner's view.

Rays do not tell how far such an object reaches, or its level inside the view, and the network keeps
both as it finds them. So it starts from a disk, and the result is widened by what that guess hides.
"""

import math

import numpy as np

from glmimaging.instruments.field_of_view import OVERHANG_MARGIN
from glmimaging.instruments.sinograms import is_whole_turn
from glmimaging.observation import Observation
from glmimaging.operators.radon import checked_rotation_axis
from glmimaging.plan import Plan
from glmimaging.posterior.doubt import Doubt
from glmimaging.priors import NetworkPrior

# Of the density that the detector's end shows: the errors inside the view, and well beyond it.
INSIDE, BEYOND = 0.1, 0.5
HARMONICS = 5  # around the axis, of the error beyond the view


def first_support(observation: Observation, plan: Plan) -> np.ndarray | None:
    """The disk that the object is taken to fill, if the image is wider than the detector."""
    if observation.domain != "sinogram" or not plan.value("circle"):
        return None
    if (side := min(observation.grid)) <= observation.y.shape[-2]:
        return None
    return (side / 2 / OVERHANG_MARGIN + 0.5 - np.abs(_places(observation.grid))).clip(0, 1)


def doubt_of_overhang(observation: Observation, plan: Plan) -> Doubt | None:
    if not isinstance(plan.prior, NetworkPrior) or first_support(observation, plan) is None:
        return None
    y = observation.filled(observation.y)
    axis, last = checked_rotation_axis(plan.rotation_axis, y.shape[-2]), y.shape[-2] - 1
    # Over a whole turn, the far end sees what lies beyond the near one.
    seen, end = (max if is_whole_turn(plan.angles) else min)((axis, 0), (last - axis, last))
    if (reach := min(observation.grid) / 2 / OVERHANG_MARGIN) <= seen + 1:
        return None
    densities = y[..., end, :].mean(axis=-1).clip(0) / (2 * math.sqrt(reach**2 - seen**2))
    return Doubt(np.eye(1 + 2 * HARMONICS), _Shading(observation, densities, seen, reach))


class _Shading:
    def __init__(
        self, observation: Observation, densities: np.ndarray, seen: float, reach: float
    ) -> None:
        self._layout, self._shape = observation.image_layout, observation.shape
        places, self._densities = _places(observation.grid), densities[..., None, None]
        self._turns, self._is_inside = np.exp(1j * np.angle(places)), np.abs(places) < reach
        self._beyond = np.sqrt(((np.abs(places) - seen) / (reach - seen)).clip(0, 1))

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        around = np.polyval(weights[1::2] + 1j * weights[2::2], self._turns).real
        shading = INSIDE * weights[0] * self._is_inside
        shading += BEYOND * self._beyond * around / math.sqrt(HARMONICS)
        return self._layout.from_planes(self._densities * shading).reshape(self._shape)


def _places(grid: tuple[int, ...]) -> np.ndarray:
    """Of the pixels from the axis, as complex numbers."""
    rows, columns = np.indices(grid)
    return columns - grid[1] // 2 + 1j * (rows - grid[0] // 2)

"""A scan's doubts: the rings that gains which were found may leave, and any overhang."""

import math

import numpy as np

from glmimaging.instruments.back_projection import BackProjection, central_part
from glmimaging.observation import Observation
from glmimaging.operators.radon import checked_rotation_axis
from glmimaging.plan import Plan
from glmimaging.posterior.doubt import Doubt, together
from glmimaging.posterior.overhang import doubt_of_overhang


def doubt_of_scan(observation: Observation, plan: Plan) -> Doubt | None:
    of_gains = None
    if (errors := plan.value("gain_errors")) is not None:
        of_gains = Doubt(errors / math.sqrt(len(errors)), _Rings(observation, plan))
    return together(of_gains, doubt_of_overhang(observation, plan))


class _Rings:
    """No prior removes rings that are faint and wide, so a back-projection stands in for it."""

    def __init__(self, observation: Observation, plan: Plan) -> None:
        self._layout, self._shape = observation.image_layout, observation.shape
        self._grid, self._planes = observation.grid, observation.planes
        detectors = plan.gain_errors.shape[-1]
        axis = checked_rotation_axis(plan.rotation_axis, detectors)
        geometry = max(self._grid), detectors, axis, plan.source_distance
        self._back_projection = BackProjection(plan.angles, *geometry)

    def __call__(self, offsets: np.ndarray) -> np.ndarray:
        shape, scale = self._back_projection.in_shape, np.abs(offsets).max() or 1.0
        stripes = np.broadcast_to((offsets / scale).astype("f4")[..., None], self._planes + shape)
        planes = np.float64(scale) * central_part(self._back_projection(stripes), self._grid)
        return self._layout.from_planes(planes).reshape(self._shape)

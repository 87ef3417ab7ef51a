"""Finding what a scanner has done to its data.

Stacks here have the axes (slices, detectors, angles), and NaN is unobserved.
"""

from typing import NamedTuple

import numpy as np

from glmimaging.instruments import bad_detectors, gains, sinograms
from glmimaging.instruments.back_projection import filtered_back_projection, projector
from glmimaging.instruments.field_of_view import beam_drift
from glmimaging.instruments.stripes import stripes_in


class Suspects(NamedTuple):
    """Detectors, of shape (slices, detectors)."""

    stuck: np.ndarray
    erratic: np.ndarray

    @classmethod
    def of(cls, stack: np.ndarray) -> "Suspects":
        found = [bad_detectors.stuck_and_erratic(each) for each in sinograms.without_gaps(stack)]
        return cls(*np.swapaxes(found, 0, 1))

    def dead(self, axis: float | None = None) -> np.ndarray:
        """Once the axis is known, erratic ones that are each other's mirror images are cleared."""
        if axis is None:
            return self.stuck | self.erratic
        are_paired = np.array([bad_detectors.mirrored(1.0 * each, axis) for each in self.erratic])
        return self.stuck | (self.erratic & (are_paired == 0))


def without(stack: np.ndarray, is_dead: np.ndarray) -> np.ndarray:
    return np.where(is_dead[..., None], np.nan, stack)


def drifts_in(stack: np.ndarray, axis: float | None = None) -> np.ndarray:
    """Of shape (slices, 1, angles). See `beam_drift`."""
    found = (beam_drift(each, axis) for each in sinograms.without_gaps(stack))
    return np.array([[np.zeros(stack.shape[2]) if each is None else each] for each in found])


def lone_offsets_in(stack: np.ndarray, axis: float) -> np.ndarray:
    """Of shape (slices, detectors, 1)."""
    filled = sinograms.without_gaps(stack)
    return np.array([bad_detectors.lone_offsets(each, axis) for each in filled])[..., None]


def gains_in(
    stack: np.ndarray, side: int, angles: np.ndarray, axis: float, source_distance: float | None
) -> gains.Gains:
    """The errors have the shape (draws, slices, detectors)."""
    offsets, errors = np.zeros(stack.shape), np.zeros((gains.ERRORS, *stack.shape[:2]), "f4")
    operator = projector(angles, side, stack.shape[1], axis, source_distance)
    for index, sinogram in enumerate(sinograms.without_gaps(stack)):
        if stripes := stripes_in(sinogram, axis):
            geometry = side, angles, axis, source_distance
            start = filtered_back_projection(sinogram - stripes.in_air, *geometry)
            found = gains.find_gains(sinogram, stripes, operator, start, axis)
            offsets[index], errors[:, index] = found
    return gains.Gains(offsets, errors)

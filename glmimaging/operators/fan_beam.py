"""Fan-beam projections onto a flat detector.

Each ray of a fan belongs to a parallel projection at an angle of its own. It is interpolated
between the two nearest of a fixed set of parallel views, so the work is that of `radon.py`, and no
entry is negative.
"""

import math
from typing import Any

import numpy as np

from glmimaging._base import validation, voice
from glmimaging._base.arrays import Shape
from glmimaging.operators.radon import Beams, Projection, checked_geometry

RIM_STEP = 0.75  # pixels by which the rim of the image moves from one parallel view to the next
FEWEST_VIEWS = 32


class FanBeam(Projection):
    """Line integrals of the bilinearly interpolated image, from a point to a flat detector.

    The output has shape ``(detectors, len(angles))``. A pixel is as wide as a detector appears at
    the axis of rotation, which passes through index ``size // 2`` of the image's axes. As the
    source recedes, this becomes `Radon`.

    Parameters
    ----------
    angles : array
        In degrees. At 0 the source lies beyond the last row, and it moves anticlockwise as the
        image is shown.
    shape : tuple of two int
        Shape of the image.
    source_distance : float
        From the source to the detector, in detector pixels. That is also the distance from the
        source to the axis, in pixels of the image.
    detectors : int, optional
        By default as many as the image's diagonal is long.
    rotation_axis : float, optional
        The detector, counted from 0, onto which the axis falls. By default ``detectors // 2``.
    """

    _settled = ("angles", "rotation_axis", "source_distance")

    def __init__(
        self,
        angles: Any,
        shape: Shape,
        source_distance: float,
        *,
        detectors: int | None = None,
        rotation_axis: float | None = None,
    ) -> None:
        self.angles, shape, detectors, self.rotation_axis = checked_geometry(
            angles, shape, detectors, rotation_axis
        )
        self.source_distance = validation.positive_number("source_distance", source_distance)
        if self.source_distance <= (corner := math.hypot(*shape) / 2):
            stated = voice.option("source_distance", source_distance)
            raise ValueError(
                f"{stated} puts the source inside the image; it is in detector pixels, and must "
                f"exceed {corner:.4g}"
            )
        positions = np.arange(detectors)[:, None] - self.rotation_axis
        rays = np.broadcast_arrays(*parallel_rays(self.angles, positions, self.source_distance))
        beams = _shared_views(shape, *(each.ravel() for each in rays))
        super().__init__(shape, (detectors, len(self.angles)), beams)


def parallel_rays(
    angles: np.ndarray, positions: np.ndarray, source_distance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The angle in radians, and the signed distance from the axis, of the rays to `positions`."""
    tilts = np.arctan(positions / source_distance)
    return np.deg2rad(angles) - tilts, positions * np.cos(tilts)


def _shared_views(shape: Shape, angles: np.ndarray, distances: np.ndarray) -> Beams:
    count = max(FEWEST_VIEWS, math.ceil(math.pi * max(shape) / 2 / RIM_STEP))
    before, fraction = np.divmod(angles * count / math.pi, 1)
    # Half a turn on, a view is the same but for the sign of its distances.
    half_turns, indices = np.divmod(np.concatenate([before, before + 1]).astype(np.int64), count)
    distances = np.tile(distances, 2) * (1 - 2 * (half_turns % 2))
    shares = np.concatenate([1 - fraction, fraction]).astype(np.float32)
    order = np.argsort(indices.astype(np.uint16), stable=True)  # by radix, and so at once
    sizes = np.bincount(indices)
    used = np.flatnonzero(sizes)
    first_rays = np.cumsum([0, *sizes[used]])
    return Beams(
        used * math.pi / count, first_rays, distances[order], shares[order], order % len(angles)
    )

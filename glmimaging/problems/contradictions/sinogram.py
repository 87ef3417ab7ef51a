"""A sinogram's layout, angles and axis of rotation."""

import math

import numpy as np

from glmimaging._base import errors
from glmimaging.instruments import sinograms

LARGEST_OFFSET = 0.3  # of the axis, in detector pixels
RISK = 1e-4  # that noise alone moves the axis so far


def refuse_transposed(sinogram: np.ndarray) -> None:
    if sinograms.looks_transposed(sinogram):
        raise ValueError(
            "the sinogram's layout must be (detectors, angles), but its rows have equal sums and "
            "its columns have not, so it has a row for each angle; transpose it, or pass --layout "
            "angles,detectors"
        )


def warn_of_radians(angles: np.ndarray) -> bool:
    """Whether there was cause to: nobody turns an object by just π or 2π degrees."""
    span, count = float(np.ptp(angles)), len(angles)
    spans = (span, span * count / max(count - 1, 1))  # with and without the end point
    if count <= 3 or not any(abs(s / (k * math.pi) - 1) < 0.01 for s in spans for k in (1, 2)):
        return False
    errors.warn(
        "The angles span a half or a whole turn in radians, but they are taken for degrees. Pass "
        "numpy.rad2deg(angles).",
        errors.ModelWarning,
    )
    return True


def warn_of_geometry(
    sinogram: np.ndarray, angles: np.ndarray, rotation_axis: float, source_distance: float | None
) -> None:
    from scipy.special import stdtrit

    if source_distance is None and (factor := sinograms.better_angle_factor(sinogram, angles)):
        errors.warn(
            f"The angles span {np.ptp(angles):.4g} degrees, but the object moves as if they "
            f"spanned {factor * np.ptp(angles):.4g}. Check angles or --angles.",
            errors.ModelWarning,
        )
    elif found := sinograms.orbit(sinogram, angles, source_distance):
        chance = found.error * stdtrit(len(angles) - 3, 1 - RISK)
        if abs(found.axis - rotation_axis) > max(LARGEST_OFFSET, chance):
            errors.warn(
                f"The axis of rotation is taken to be at detector {rotation_axis:g}, but the "
                f"sinogram puts it at {found.axis:.2f}. Pass rotation_axis={found.axis:.2f} or "
                f"--rotation-axis {found.axis:.2f}.",
                errors.ModelWarning,
            )

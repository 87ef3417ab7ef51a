"""A sinogram's layout, angles and axis of rotation."""

import math

import numpy as np

from glmimaging._base import voice
from glmimaging.check.mistakes.mistake import Mistake
from glmimaging.instruments import opposite_views, sinograms
from glmimaging.instruments.turn import angle_factor

LARGEST_OFFSET = 0.3  # of the axis, in detector pixels
DOUBT_OF_MATCH = 3.0  # detector pixels, for each unit of the views' relative difference
RISK = 1e-4  # that noise alone moves the axis so far


def mistake_in_unit(angles: np.ndarray) -> Mistake | None:
    """Hardly any scan turns by under 2π degrees, and none by just π or 2π of them."""
    span, count = float(np.ptp(angles)), len(angles)
    if count <= 3 or not 0 < span < 2.02 * math.pi:
        return None
    spans = (span, span * count / (count - 1))  # with and without the end point
    remedy = voice.either(problem="pass numpy.rad2deg(angles).", restore="give them in degrees.")
    if any(abs(s / (k * math.pi) - 1) < 0.01 for s in spans for k in (1, 2)):
        return Mistake(
            "The angles span a half or a whole turn in radians, but they are taken for degrees.",
            f"To mend that, {remedy}",
            {"angles": np.rad2deg(angles)},
        )
    return Mistake(f"The angles span only {span:.3g} degrees.", f"If they are in radians, {remedy}")


def mistake_in_layout(sinogram: np.ndarray) -> Mistake | None:
    if not sinograms.looks_transposed(sinogram):
        return None
    return Mistake(
        "The sinogram's layout must be (detectors, angles), but its rows have equal sums and its "
        "columns have not, so it has a row for each angle.",
        voice.either(
            problem="Transpose it.", restore=f"Pass {voice.option('layout', 'angles,detectors')}."
        ),
    )


def mistake_in_geometry(
    sinogram: np.ndarray, angles: np.ndarray, rotation_axis: float, source_distance: float | None
) -> Mistake | None:
    from scipy.special import stdtrit

    if source_distance is None and (factor := angle_factor(sinogram, angles)):
        return Mistake(
            f"The angles span {np.ptp(angles):.4g} degrees, but the object moves as if they "
            f"spanned {factor * np.ptp(angles):.4g}.",
            f"Check {voice.option('angles')}.",
        )
    if distance := opposite_views.better_source_distance(sinogram, angles, source_distance):
        return _mistake_in_fan(distance)
    if orbit := sinograms.orbit(sinogram, angles, source_distance):
        axis, chance = round(orbit.axis, 2), orbit.error * stdtrit(len(angles) - 3, 1 - RISK)
    elif match := opposite_views.match(sinogram, angles, source_distance):
        axis, chance = match.axis, DOUBT_OF_MATCH * math.sqrt(max(match.mismatch, 0))
    else:
        return None
    if abs(axis - rotation_axis) <= max(LARGEST_OFFSET, chance):
        return None
    return Mistake(
        f"The sinogram puts the axis of rotation at detector {axis:g}, and not at "
        f"{rotation_axis:g}.",
        f"Pass {voice.option('rotation_axis', axis)}.",
        {"rotation_axis": axis},
    )


def _mistake_in_fan(distance: float) -> Mistake:
    if math.isinf(distance):
        finding, remedy = "a parallel beam", f"Leave out {voice.option('source_distance')}"
    else:
        finding = f"a fan whose source is about {abs(distance):.0f} detector pixels away"
        remedy = f"Pass the scanner's own {voice.option('source_distance')}"
        remedy += f", and negate {voice.option('angles')}, which run the other way" * (distance < 0)
    return Mistake(f"Opposite views match as those of {finding}.", f"{remedy}.")

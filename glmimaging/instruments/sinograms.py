"""What a sinogram says about its own layout, angles and axis of rotation.

Every view of an object inside the field of view has the same sum, and its centre of mass follows a
sinusoid about the axis. Sinograms here have the shape (detectors, angles).
"""

from typing import NamedTuple

import numpy as np

EMPTY_ENDS = 0.03  # of the peak: what the detector's ends may show if they see only air
EQUAL_SUMS = 0.03  # the relative spread of the sums of views that each hold the whole object
FEWEST_VIEWS = 6  # a sinusoid has three parameters, and the other views tell its error
WIDEST_GAP = 25.0  # degrees between views that can still be interpolated


class Orbit(NamedTuple):
    """The sinusoid that the views' centres of mass follow. All are in detector pixels."""

    axis: float
    error: float  # the standard error of `axis`
    scatter: float  # of the centres about the sinusoid


def looks_transposed(sinogram: np.ndarray) -> bool:
    """Whether it is the rows that have equal sums, while the columns clearly have not."""
    if min(sinogram.shape) < 4 or sinogram.mean() < 0.5 * np.abs(sinogram).mean():
        return False
    columns, rows = (_relative_spread(sinogram.sum(axis)) for axis in (0, 1))
    return bool(rows < 2 * EQUAL_SUMS and columns > max(0.2, 6 * rows))


def orbit(
    sinogram: np.ndarray, angles: np.ndarray, source_distance: float | None = None
) -> Orbit | None:
    """None if the object leaves the field of view, or if the views are too few to tell."""
    # A fan adds harmonics to the sinusoid, which leave the axis alone only over a whole turn.
    if source_distance is not None and largest_gap(angles, 360) > WIDEST_GAP:
        return None
    radians = np.deg2rad(angles)
    design = np.stack([np.ones_like(radians), np.cos(radians), np.sin(radians)], axis=1)
    centres = _centres_of_mass(sinogram)
    if centres is None or len(angles) < FEWEST_VIEWS or np.linalg.matrix_rank(design) < 3:
        return None
    inverse = np.linalg.pinv(design)
    residual = centres - design @ (inverse @ centres)
    scatter = float(np.sqrt(residual @ residual / (len(angles) - 3)))
    return Orbit(float(inverse[0] @ centres), scatter * float(np.linalg.norm(inverse[0])), scatter)


def better_angle_factor(sinogram: np.ndarray, angles: np.ndarray) -> float | None:
    """2 or 1/2, if the views follow their sinusoid far better with the angles so multiplied."""
    stated = orbit(sinogram, angles)
    if stated is None or stated.scatter < 0.1 or len(angles) < 2 * FEWEST_VIEWS:
        return None
    for factor in (2.0, 0.5):
        other = orbit(sinogram, factor * angles)
        if other is not None and other.scatter < stated.scatter / 5:
            return factor
    return None


def largest_gap(angles: np.ndarray, period: float) -> float:
    ordered = np.sort(angles % period)
    return float(np.diff(ordered, append=ordered[0] + period).max())


def _centres_of_mass(sinogram: np.ndarray) -> np.ndarray | None:
    if len(sinogram) < 8:
        return None
    ends = sinogram[[0, -1]]
    noise = np.median(np.abs(np.diff(ends, axis=1))) if ends.shape[1] > 1 else 0.0
    peak = np.quantile(sinogram, 0.99)
    if noise > 0.1 * peak or np.sqrt(np.mean(ends**2)) > EMPTY_ENDS * peak + 1.3 * noise:
        return None
    # A drift of the beam lifts the air above zero, which would pull the centres to the middle.
    views = sinogram - np.median(ends)
    sums = views.sum(axis=0)
    if sums.min() <= 0 or _relative_spread(sums) > EQUAL_SUMS:
        return None
    return np.arange(len(views)) @ views / sums


def _relative_spread(values: np.ndarray) -> float:
    return float(values.std() / abs(values.mean())) if values.mean() else np.inf

"""What a sinogram says about its own layout, angles and axis of rotation.

Every view of an object inside the field of view has the same sum, and its centre of mass follows a
sinusoid about the axis. Sinograms here have the shape (detectors, angles).
"""

from typing import NamedTuple

import numpy as np

from glmimaging.instruments.summaries import level_and_noise

EMPTY_ENDS = 0.03  # of the peak: what the detector's ends may show if they see only air
EQUAL_SUMS = 0.03  # the relative spread of the sums of views that each hold the whole object
FEWEST_VIEWS = 6  # a sinusoid has three parameters, and the other views tell its error
WIDEST_GAP = 25.0  # degrees between views that can still be interpolated
NARROWEST_WEDGE = 45.0  # degrees with no view, from which whole edges go unseen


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


def without_gaps(sinograms: np.ndarray) -> np.ndarray:
    """NaN is interpolated along the detector, or along the angles where a whole view is absent."""
    filled = np.array(sinograms, np.float64)
    for plane in filled.reshape(-1, *filled.shape[-2:]):
        for lines in (plane.T, plane):
            for index in np.flatnonzero(np.isnan(lines).any(axis=1)):
                if not (gaps := np.isnan(line := lines[index])).all():
                    line[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), line[~gaps])
    return np.nan_to_num(filled, copy=False)


def white_noise(values: np.ndarray, spread: np.ndarray | float = 1.0) -> float:
    """The noise in units of `spread`, from third differences along the first axis."""
    steps = np.diff(values, 3, axis=0) / np.broadcast_to(spread, values.shape)[1:-2] / np.sqrt(20)
    steps = steps[np.isfinite(steps) & (steps != 0)]  # padding shows no noise
    return level_and_noise(steps)[1] if steps.size else 0.0


def ray_to_ray_noise(sinogram: np.ndarray) -> float:
    """The white noise, without the stripes."""
    if sinogram.shape[1] < 4:
        return white_noise(sinogram)
    moving = sinogram - sinogram.mean(axis=1, keepdims=True)
    return white_noise(moving) / np.sqrt(1 - 1 / sinogram.shape[1])


def stripe_level(sinogram: np.ndarray) -> float:
    """The spread of the detectors' offsets, from the detail that early and late views share."""
    if min(sinogram.shape) < 8:
        return 0.0
    halves = np.array_split(np.diff(sinogram, 3, axis=0) / np.sqrt(20), 2, axis=1)
    early, late = (np.median(half, axis=1) for half in halves)
    shared, apart = (level_and_noise(each / 2)[1] for each in (early + late, early - late))
    by_chance = np.exp(6 / np.sqrt(len(early)))
    return float(np.sqrt(shared**2 - apart**2)) if shared > by_chance * apart else 0.0


def air(sinogram: np.ndarray) -> np.ndarray:
    """True for the detectors at either end that the object never reaches."""
    peak, noise = np.quantile(sinogram, 0.99), white_noise(sinogram)
    is_clear = np.abs(sinogram).max(axis=1) < EMPTY_ENDS * peak + 5 * noise
    is_clear &= np.abs(sinogram.mean(axis=1)) < EMPTY_ENDS * peak + 3 * stripe_level(sinogram)
    # The object's faint edge may reach a little further than it is seen to.
    left, right = (int(0.8 * np.argmin(each)) for each in (is_clear, is_clear[::-1]))
    index = np.arange(len(sinogram))
    return ((index < left) | (index >= len(index) - right)) & (left + right >= 4)


def orbit(
    sinogram: np.ndarray, angles: np.ndarray, source_distance: float | None = None
) -> Orbit | None:
    """None if the object leaves the field of view, or if the views are too few to tell."""
    # A fan adds harmonics to the sinusoid, which leave the axis alone only over a whole turn.
    if source_distance is not None and not is_whole_turn(angles):
        return None
    radians = np.deg2rad(angles)
    design = np.stack([np.ones_like(radians), np.cos(radians), np.sin(radians)], axis=1)
    centres = _centres_of_mass(sinogram)
    if centres is None or len(angles) < FEWEST_VIEWS or np.linalg.matrix_rank(design) < 3:
        return None
    inverse = np.linalg.pinv(design)
    residual = centres - design @ (inverse @ centres)
    scatter = float(np.sqrt(residual @ residual / (len(angles) - 3)))
    # Stripes move every centre alike, and so does the error that they give the level of the air.
    of_stripes = stripe_level(sinogram) * len(sinogram) ** 1.5 / 2 / sinogram.sum(axis=0).mean()
    error = np.hypot(scatter * np.linalg.norm(inverse[0]), of_stripes)
    return Orbit(float(inverse[0] @ centres), float(error), scatter)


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


def leaves_wedge(angles: np.ndarray) -> bool:
    return largest_gap(angles, 180) > NARROWEST_WEDGE


def is_whole_turn(angles: np.ndarray) -> bool:
    return largest_gap(angles, 360) <= WIDEST_GAP


def _centres_of_mass(sinogram: np.ndarray) -> np.ndarray | None:
    if len(sinogram) < 8:
        return None
    ends = sinogram[[0, -1]]
    noise = np.median(np.abs(np.diff(ends, axis=1))) if ends.shape[1] > 1 else 0.0
    peak = np.quantile(sinogram, 0.99)
    most = EMPTY_ENDS * peak + 1.3 * noise + 2 * stripe_level(sinogram)
    if noise > 0.1 * peak or np.sqrt(np.mean(ends**2)) > most:
        return None
    views = sinogram - _level_of_air(sinogram)[:, None]
    sums = views.sum(axis=0)
    if sums.min() <= 0 or _relative_spread(sums) > EQUAL_SUMS:
        return None
    return np.arange(len(views)) @ views / sums


def _level_of_air(sinogram: np.ndarray) -> np.ndarray:
    """At each detector. The beam drifts after the flats, and more on one side than on the other.

    Air is far from the axis, so even a slight tilt of its level moves the centres of mass.
    """
    index, is_air = np.arange(len(sinogram)), air(sinogram)
    if not (is_air[:2].all() and is_air[-2:].all()):
        return np.full(len(index), np.median(sinogram[[0, -1]]))
    return np.polyval(np.polyfit(index[is_air], sinogram[is_air].mean(axis=1), 1), index)


def _relative_spread(values: np.ndarray) -> float:
    return float(values.std() / abs(values.mean())) if values.mean() else np.inf

"""How alike the planes along an unlabelled axis are, and so how strongly a prior may link them.

It compares the planes' detail with itself at several distances. Noise is independent between
planes, and the detail is coarse enough to stand clear of it.
"""

import math
from typing import NamedTuple

import numpy as np

from glmimaging._base.voice import rounded
from glmimaging.image import SPACE
from glmimaging.observation import Axes, Observation
from glmimaging.observation.chance import scatter
from glmimaging.plan import Choice

SMALLEST_SIDE = 16  # of a plane that shows enough detail to tell
FINE, COARSE = 1.5, 4.0  # pixels; the detail is the difference between these two blurs
MOST_PAIRS, LONGEST_SIDE = 12, 256
UNRELATED = 0.3  # a correlation of neighbouring planes
# Of what neighbours share: if planes far apart share as much, they all show one scene.
SAME_SCENE = 0.7
FEWEST_TO_CHANGE = 4  # planes, for a volume to have changed from end to end
FARTHEST = 32.0  # pixels, where the measurement does not let the planes be separate images
NEARLY_CUBIC = 1.5  # pixels between planes; a prior for cubic voxels still suits


class Likeness(NamedTuple):
    distance: float  # between planes, in pixels; infinite if they must not be linked
    reason: str


def unlabelled_axes(observation: Observation, axes: Axes, may_separate: bool) -> dict[str, Choice]:
    """What the data changes of the choices "axes", "channel_axis" and "spacing"."""
    grid = observation.grid
    space = [axis for axis, letter in enumerate(axes.letters) if letter in SPACE]
    # A blur, or a measurement of the user's own, makes planes alike whatever the image is.
    if len(space) != len(grid) or observation.kernel is not None or observation.domain == "other":
        return {}
    tested = [index for index, axis in enumerate(space) if axes.letters[axis] == "Q"]
    if axes.letters.startswith("QYX") and 2 * grid[-1] <= min(grid[:-1]) and observation.is_direct:
        tested = [2]  # as MATLAB stacks its images
    likenesses = {index: found for index in tested if (found := likeness_along(observation, index))}
    if not likenesses:
        return {}
    reason = "; ".join(f"along axis {space[i]}, {found.reason}" for i, found in likenesses.items())
    sizes = list(axes.spacing or [1.0] * len(grid))
    finest = min(sizes)
    for index, found in likenesses.items():
        sizes[index] = max(sizes[index], finest * min(found.distance, FARTHEST))
    apart = [space[i] for i, found in likenesses.items() if math.isinf(found.distance)]
    chosen = axes._replace(spacing=tuple(sizes))
    if may_separate and apart:
        letters = "YXQ" + axes.letters[3:] if tested == [2] else axes.letters
        chosen = chosen._replace(letters=letters).separating(apart)
    spacing = chosen.spacing if len(set(chosen.spacing or ())) > 1 else None
    choices = {"axes": Choice(chosen.letters, "found", reason)}
    if chosen.channel_axis != axes.channel_axis:
        choices["channel_axis"] = Choice(chosen.channel_axis, "found", "no prior links its planes")
    if spacing != axes.spacing:
        choices["spacing"] = (
            Choice(spacing, "found", reason) if spacing else Choice(None, "default")
        )
    return choices


def likeness_along(observation: Observation, axis: int) -> Likeness | None:
    """Along an axis of the image's grid. None if the planes are too small or blank to tell."""
    planes = np.moveaxis(observation.naive, len(observation.planes) + axis, 0)
    count, sides = len(planes), planes.shape[-2:]
    if count < 2 or min(sides) < SMALLEST_SIDE or not np.ptp(planes):
        return None
    top, left = (max(side - LONGEST_SIDE, 0) // 2 for side in sides)
    planes = planes[..., top : top + LONGEST_SIDE, left : left + LONGEST_SIDE]
    here, beside = _pairs(planes, 1)
    shared, own = float(np.mean(here * beside)), float(np.mean((here**2 + beside**2) / 2))
    noise = _noise_in_detail(planes[scatter(count, MOST_PAIRS)])
    by_chance = 3 * own * math.sqrt(4 * math.pi * FINE**2 / here.size)
    if shared <= max(UNRELATED * (own - noise), by_chance):
        return Likeness(math.inf, "the planes have too little in common")
    far = np.mean(np.multiply(*_pairs(planes, max(count // 2, min(count - 1, 3)))))
    if count < FEWEST_TO_CHANGE or far > SAME_SCENE * shared:
        # Only what changes is of interest there, and smoothing along the axis would erase it.
        return Likeness(math.inf, "the planes all show one scene, as a movie's frames do")
    correlation = shared / max(own - noise, shared)
    distance = _distance_within_planes(here, beside, correlation)
    if distance < NEARLY_CUBIC:
        return Likeness(1.0, "the planes are as alike as the rows in them")
    return Likeness(distance, f"the planes are only as alike as rows {distance:g} pixels apart")


def _pairs(planes: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    firsts = scatter(len(planes) - step, MOST_PAIRS)
    return _detail(planes[firsts]), _detail(planes[firsts + step])


def _detail(planes: np.ndarray) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    centred = planes - planes.mean(axis=(-2, -1), keepdims=True, dtype=np.float64)
    fine, coarse = (gaussian_filter(centred, width, axes=(-2, -1)) for width in (FINE, COARSE))
    return np.asarray(fine - coarse)


def _noise_in_detail(planes: np.ndarray) -> float:
    """Its variance, from the finest detail of all, which is mostly noise."""
    finest = np.diff(np.diff(planes.astype(np.float64), 2, axis=-1), 2, axis=-2) / 6
    passed = (1 / FINE**2 + 1 / COARSE**2 - 4 / (FINE**2 + COARSE**2)) / (4 * math.pi)
    return float(np.mean(finest**2)) * passed


def _distance_within_planes(here: np.ndarray, beside: np.ndarray, correlation: float) -> float:
    """At which the detail that two planes share is only so well correlated with itself."""
    shifts = np.arange(int(2 * COARSE))

    def shared(shift: int) -> float:
        end = -shift or None
        along_rows = np.mean(here[..., shift:] * beside[..., :end])
        return float(along_rows + np.mean(here[..., shift:, :] * beside[..., :end, :]))

    falling = np.minimum.accumulate([shared(int(shift)) for shift in shifts]) / shared(0)
    return rounded(float(np.interp(-correlation, -falling, shifts)), 2)

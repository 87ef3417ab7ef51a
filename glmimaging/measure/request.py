"""What is to be measured. It needs only a plan, so a run can refuse it before sampling."""

import os
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from glmimaging._base import errors, validation
from glmimaging._base.arrays import Shape
from glmimaging.image import SPACE
from glmimaging.measure.files import read_labels
from glmimaging.measure.regions import TIME, Regions, fitting_axes, regions_of
from glmimaging.measure.rings import rings
from glmimaging.observation.layout import PlaneLayout
from glmimaging.plan import Plan


class Request(NamedTuple):
    regions: Regions
    weights: csr_array  # those of the regions, less any background
    has_value: np.ndarray  # False for a region whose background cannot be taken
    letters: str  # of the image's axes
    sizes: dict[int, float]  # of a pixel, along those axes of the regions for which it is known
    level: float
    background: str | None


def requested(
    labels: Any,
    shape: Shape,
    plan: Plan,
    level: float = 0.9,
    background: str | None = None,
    name: str = "labels",
) -> Request:
    if "problem" not in plan or tuple(plan.value("shape", shape)) != shape:
        raise ValueError("these draws are not a problem's posterior, so they have no data")
    level = validation.probability("level", level)
    if background is not None:
        validation.one_of("background", background, ("ring",))
    letters = _letters(plan, len(shape))
    if isinstance(labels, str | os.PathLike):
        labels, name = read_labels(labels, fitting_axes(shape, letters)), os.fspath(labels)
    regions = regions_of(labels, shape, letters, name)
    space = [axis for axis, letter in enumerate(letters) if letter in SPACE]
    known = zip(reversed(space), reversed(plan.value("pixel_size") or ()), strict=False)
    sizes = {axis: size for axis, size in known if axis in regions.axes}
    weights, has_value = regions.weights, np.ones(len(regions.labels), bool)
    if background:
        finest = min(sizes.values(), default=1.0)
        steps = [np.inf if letters[a] == TIME else sizes.get(a, finest) for a in regions.axes]
        weights, has_value = _less_rings(regions, np.divide(steps, finest))
    return Request(regions, weights, has_value, letters, sizes, level, background)


def _letters(plan: Plan, ndim: int) -> str:
    """The plan's are of the data, which may have more axes than its image."""
    if len(plan.axes) == ndim:
        return plan.axes
    joined = {axis % ndim: plan.axes[axis] for axis in PlaneLayout(plan.channel_axis).channel_axes}
    space = iter("YX".rjust(ndim - len(joined), "Q")[len(joined) - ndim :])
    return "".join(joined.get(axis) or next(space) for axis in range(ndim))


def _less_rings(regions: Regions, steps: np.ndarray) -> tuple[csr_array, np.ndarray]:
    around, total = rings(regions.weights, regions.shape, steps), regions.weights.sum(axis=1)
    needs_none = np.abs(total) < 1e-9 * abs(regions.weights).sum(axis=1)
    has_value = needs_none | (np.diff(around.indptr) > 0)
    if not has_value.any():
        raise ValueError("the regions leave no pixels around them to take a background from")
    if crowded := regions.labels[~has_value].tolist():
        errors.warn(
            f"{len(crowded)} regions, such as {crowded[0]}, have no free pixels around them to "
            "take a background from, so their values are NaN.",
            UserWarning,
        )
    return csr_array(regions.weights - around.multiply(total[:, None])), has_value

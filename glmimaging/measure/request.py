"""What is to be measured. It needs only a plan, so a run can refuse it before sampling."""

import math
import os
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from glmimaging._base import errors, validation
from glmimaging._base.arrays import Shape
from glmimaging._base.boxes import whole_box
from glmimaging.image import SPACE, Image
from glmimaging.io.lazy import in_chunks, lies_elsewhere
from glmimaging.measure.census import Census, census_of
from glmimaging.measure.files import read_labels
from glmimaging.measure.regions import TIME, Labels, Regions, fitting_axes, labels_of
from glmimaging.measure.rings import rings
from glmimaging.observation.layout import PlaneLayout
from glmimaging.plan import Plan

MOST_LOADED = 2**23  # values of a file of labels for a result in tiles


class Weighed(NamedTuple):
    regions: Regions
    weights: csr_array  # those of the regions, less any background
    has_value: np.ndarray  # False for a region whose background cannot be taken


class Request(NamedTuple):
    labels: Labels
    census: Census
    letters: str  # of the image's axes
    sizes: dict[int, float]  # of a pixel, along those axes of the regions for which it is known
    level: float
    background: str | None
    whole: Weighed | None = None  # unless the result is in tiles

    @property
    def steps(self) -> np.ndarray:
        """The sizes of a pixel, of which the least is 1. They are infinite along time."""
        finest, letters = min(self.sizes.values(), default=1.0), self.letters
        steps = [
            np.inf if letters[a] == TIME else self.sizes.get(a, finest) for a in self.labels.axes
        ]
        return np.asarray(np.divide(steps, finest))


def requested(
    given: Any,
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
    letters, is_tiled = _letters(plan, len(shape)), "tile" in plan
    if isinstance(given, str | os.PathLike):
        most_loaded, name = MOST_LOADED if is_tiled else math.inf, os.fspath(given)
        given = read_labels(given, fitting_axes(shape, letters), most_loaded)
    given = given.values if isinstance(given, Image) else given
    is_lazy = is_tiled and lies_elsewhere(given) and given.dtype.kind in "biuf"
    array = in_chunks(given) if is_lazy else validation.numeric_array(name, given)
    labels = labels_of(array, shape, letters, name)
    space = [axis for axis, letter in enumerate(letters) if letter in SPACE]
    known = zip(reversed(space), reversed(plan.value("pixel_size") or ()), strict=False)
    sizes = {axis: size for axis, size in known if axis in labels.axes}
    request = Request(labels, census_of(labels), letters, sizes, level, background)
    return request if is_tiled else in_memory(request)


def in_memory(request: Request) -> Request:
    """With the weights of all regions, so that it needs the user's labels no more."""
    if request.whole:
        return request
    labels = request.labels
    regions = labels.regions(whole_box(labels.shape))
    whole = weighed_in(regions, request, np.ones(len(regions.labels), bool))
    if not whole.has_value.any():
        raise ValueError("the regions leave no pixels around them to take a background from")
    warn_of_no_background(regions.labels[~whole.has_value])
    return request._replace(labels=labels._replace(values=None), whole=whole)


def weighed_in(regions: Regions, request: Request, has_ring: np.ndarray) -> Weighed:
    """If a background is asked for, only the rows that `has_ring` get one."""
    weights = regions.weights
    if not request.background or not len(has_ring):
        return Weighed(regions, weights, np.ones(len(has_ring), bool))
    around, total = rings(weights, regions.shape, request.steps, has_ring), weights.sum(axis=1)
    needs_none = np.abs(total) < 1e-9 * abs(weights).sum(axis=1)
    has_value = needs_none | (np.diff(around.indptr) > 0)
    return Weighed(regions, csr_array(weights - around.multiply(total[:, None])), has_value)


def warn_of_no_background(labels: np.ndarray, other_cause: str = "") -> None:
    if len(labels):
        errors.warn(
            f"{len(labels)} regions, such as {labels[0]}, have no free pixels around them to take "
            f"a background from{other_cause}, so their values are NaN.",
            UserWarning,
        )


def _letters(plan: Plan, ndim: int) -> str:
    """The plan's are of the data, which may have more axes than its image."""
    if len(plan.axes) == ndim:
        return plan.axes
    joined = {axis % ndim: plan.axes[axis] for axis in PlaneLayout(plan.channel_axis).channel_axes}
    space = iter("YX".rjust(ndim - len(joined), "Q")[len(joined) - ndim :])
    return "".join(joined.get(axis) or next(space) for axis in range(ndim))

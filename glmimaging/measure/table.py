"""The table of a result's regions."""

import math
import os
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from glmimaging._base import errors, validation, voice
from glmimaging._base.arrays import to_numpy
from glmimaging.image import SPACE
from glmimaging.measure.estimate import Estimates, estimate
from glmimaging.measure.evidence import Evidence
from glmimaging.measure.files import read_labels
from glmimaging.measure.placing import place
from glmimaging.measure.regions import CHANNELS, TIME, Regions, regions_of
from glmimaging.measure.rings import rings
from glmimaging.observation import Observation
from glmimaging.observation.layout import extend
from glmimaging.plan import Plan
from glmimaging.problems.recorded import likelihood_of, predicted_by
from glmimaging.results.result import Samples

Table = dict[str, np.ndarray]


class Measurement(NamedTuple):
    """A table, with what a report needs to explain it."""

    table: Table
    regions: Regions
    level: float
    background: str | None


def measure(
    result: Samples, labels: Any, level: float = 0.9, background: str | None = None
) -> Measurement:
    level = validation.probability("level", level)
    if background is not None:
        validation.one_of("background", background, ("ring",))
    likelihood = likelihood_of(result)
    observation, mean, std = likelihood.observation, to_numpy(result.mean), to_numpy(result.std)
    if not np.isfinite(std).all():
        raise ValueError(f"measuring needs a std, so {voice.option('n_samples')} of at least 2")
    letters = _letters(observation)
    if isinstance(labels, str | os.PathLike):
        labels = regions_of(read_labels(labels), mean.shape, letters, os.fspath(labels))
    elif not isinstance(labels, Regions):
        labels = regions_of(labels, mean.shape, letters)

    weights, has_value = labels.weights, np.ones(len(labels.labels), bool)
    if background:
        weights, has_value = _less_rings(labels, _steps(labels, letters, result.plan))
    placed = place(labels, weights, likelihood, letters, mean)
    if np.iscomplexobj(mean):
        std = std * (1 + 1j) / math.sqrt(2)
    planes = (_as_scene(each, observation) for each in (mean, std))
    is_found = {"noise", "sigma"} <= set(result.plan.found)
    evidence = Evidence(likelihood, predicted_by(result, likelihood), is_found)
    found = estimate(placed.sums, evidence, *planes)
    found = found._replace(value=np.where(has_value[placed.region], found.value, np.nan))

    places = np.unravel_index(placed.pixel, mean.shape)
    series = _series(labels, letters, places, mean.shape)
    area = np.maximum(*(side.maximum(0).sum(axis=1) for side in (labels.weights, -labels.weights)))
    table = {"label": labels.labels[placed.region], **series, "area": area[placed.region]}
    table |= _values(found, table["area"], level)
    table |= _physical(table, labels, letters, result.plan)
    if TIME in letters and (seconds := result.plan.value("frame_seconds")):
        table["seconds"] = places[letters.index(TIME)] * seconds
    order = np.lexsort([*reversed(series.values()), table["label"]])
    return Measurement({k: v[order] for k, v in table.items()}, labels, level, background)


def _letters(observation: Observation) -> str:
    """Of the image, which may have fewer axes than its data."""
    letters, ndim = observation.axes.letters, len(observation.shape)
    if len(letters) == ndim:
        return letters
    joined = {axis % ndim: letters[axis] for axis in observation.image_layout.channel_axes}
    space = iter("YX".rjust(ndim - len(joined), "Q")[len(joined) - ndim :])
    return "".join(joined.get(axis) or next(space) for axis in range(ndim))


def _as_scene(image: np.ndarray, observation: Observation) -> np.ndarray:
    planes = observation.image_layout.to_planes(image).astype(np.float64)
    return extend(planes.reshape(observation.planes + observation.grid), observation.margins)


def _sizes(regions: Regions, letters: str, plan: Plan) -> dict[int, float]:
    """Of a pixel, along those axes of the regions for which the file gives it."""
    space = [axis for axis, letter in enumerate(letters) if letter in SPACE]
    sizes = zip(reversed(space), reversed(plan.value("pixel_size") or ()), strict=False)
    return {axis: size for axis, size in sizes if axis in regions.axes}


def _steps(regions: Regions, letters: str, plan: Plan) -> np.ndarray:
    sizes = _sizes(regions, letters, plan)
    finest = min(sizes.values(), default=1.0)
    steps = [np.inf if letters[a] == TIME else sizes.get(a, finest) / finest for a in regions.axes]
    return np.array(steps)


def _less_rings(regions: Regions, steps: np.ndarray) -> tuple[csr_array, np.ndarray]:
    """The weights, and which rows have a background to take off."""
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


def _series(
    regions: Regions, letters: str, places: tuple[np.ndarray, ...], shape: tuple[int, ...]
) -> Table:
    """The channel and the frame of each row. Several axes of one kind are counted as one."""
    apart = [a for a, letter in enumerate(letters) if a not in regions.axes or letter == TIME]
    kinds = {
        "channel": [axis for axis in apart if letters[axis] in CHANNELS],
        "frame": [axis for axis in apart if letters[axis] not in CHANNELS],
    }
    return {
        name: np.asarray(np.ravel_multi_index([places[a] for a in axes], [shape[a] for a in axes]))
        for name, axes in kinds.items()
        if axes
    }


def _values(found: Estimates, area: np.ndarray, level: float) -> Table:
    std = np.where(np.isnan(found.value), np.nan, found.std)
    columns = dict(zip(("_low", "_high"), found.interval(level), strict=True))
    columns = {"": found.value, "_std": std, **columns}
    sums = {f"sum{suffix}": values for suffix, values in columns.items()}
    means = {f"mean{suffix}": values / area for suffix, values in columns.items()}
    return sums | means | {"determined": found.determined.round(3)}


def _physical(table: Table, regions: Regions, letters: str, plan: Plan) -> Table:
    """Whatever the file says of sizes, channels and units."""
    columns: dict[str, Any] = {}
    sizes, unit = _sizes(regions, letters, plan), plan.value("pixel_unit")
    if unit and len(sizes) == sum(letters[axis] != TIME for axis in regions.axes):
        columns["size"] = table["area"] * math.prod(sizes.values())
        columns["size_unit"] = f"{unit}^{len(sizes)}".removesuffix("^1")
    names = plan.value("channel_names")
    if names and "channel" in table and len(names) == table["channel"].max() + 1:
        columns["channel_name"] = np.array(names, object)[table["channel"]]
    if plan.value("unit"):
        columns["unit"] = plan.value("unit")
    return {name: np.broadcast_to(values, len(table["area"])) for name, values in columns.items()}

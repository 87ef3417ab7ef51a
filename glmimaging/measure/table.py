"""The table of a result's regions."""

import math
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base import voice
from glmimaging._base.arrays import to_numpy
from glmimaging.measure.estimate import Estimates, estimate
from glmimaging.measure.evidence import Evidence
from glmimaging.measure.placing import place
from glmimaging.measure.regions import CHANNELS, TIME, Regions
from glmimaging.measure.request import Request
from glmimaging.observation import Observation
from glmimaging.observation.layout import extend
from glmimaging.plan import Plan
from glmimaging.problems.recorded import likelihood_of, predicted_by
from glmimaging.results.result import Samples

Table = dict[str, np.ndarray]


class Measurement(NamedTuple):
    """A table, with what a report needs to explain it."""

    table: Table
    request: Request


def measured(result: Samples, request: Request) -> Measurement:
    likelihood, regions, letters = likelihood_of(result), request.regions, request.letters
    observation, mean, std = likelihood.observation, to_numpy(result.mean), to_numpy(result.std)
    if not np.isfinite(std).all():
        raise ValueError(f"measuring needs a std, so {voice.option('n_samples')} of at least 2")
    placed = place(request, likelihood, mean)
    if np.iscomplexobj(mean):
        std = std * (1 + 1j) / math.sqrt(2)
    planes = (_as_scene(each, observation) for each in (mean, std))
    is_found = {"noise", "sigma"} <= set(result.plan.found)
    evidence = Evidence(likelihood, predicted_by(result, likelihood), is_found)
    found = estimate(placed.sums, evidence, *planes)
    found = found._replace(value=np.where(request.has_value[placed.region], found.value, np.nan))

    places = np.unravel_index(placed.pixel, mean.shape)
    series = _series(regions, letters, places, mean.shape)
    area = np.maximum(
        *(side.maximum(0).sum(axis=1) for side in (regions.weights, -regions.weights))
    )
    table = {"label": regions.labels[placed.region], **series, "area": area[placed.region]}
    table |= _values(found, table["area"], request.level)
    table |= _physical(table, request, result.plan)
    if TIME in letters and (seconds := result.plan.value("frame_seconds")):
        table["seconds"] = places[letters.index(TIME)] * seconds
    order = np.lexsort([*reversed(series.values()), table["label"]])
    return Measurement({k: v[order] for k, v in table.items()}, request)


def _as_scene(image: np.ndarray, observation: Observation) -> np.ndarray:
    planes = observation.image_layout.to_planes(image).astype(np.float64)
    return extend(planes.reshape(observation.planes + observation.grid), observation.margins)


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


def _physical(table: Table, request: Request, plan: Plan) -> Table:
    """Whatever the file says of sizes, channels and units."""
    columns: dict[str, Any] = {}
    sizes, unit = request.sizes, plan.value("pixel_unit")
    if unit and len(sizes) == sum(request.letters[a] != TIME for a in request.regions.axes):
        columns["size"] = table["area"] * math.prod(sizes.values())
        columns["size_unit"] = f"{unit}^{len(sizes)}".removesuffix("^1")
    names = plan.value("channel_names")
    if names and "channel" in table and len(names) == table["channel"].max() + 1:
        columns["channel_name"] = np.array(names, object)[table["channel"]]
    if plan.value("unit"):
        columns["unit"] = plan.value("unit")
    return {name: np.broadcast_to(values, len(table["area"])) for name, values in columns.items()}

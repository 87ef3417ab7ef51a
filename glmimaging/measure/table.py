"""The table of a result's regions."""

import math
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging.measure.estimate import Estimates
from glmimaging.measure.regions import CHANNELS, TIME
from glmimaging.measure.request import Request, in_memory
from glmimaging.measure.rows import rows_of
from glmimaging.measure.tiled import rows_in_tiles
from glmimaging.plan import Plan
from glmimaging.results.result import Samples
from glmimaging.tiles.result import TiledSamples

Table = dict[str, np.ndarray]


class Measurement(NamedTuple):
    """A table, with what a report needs to explain it."""

    table: Table
    request: Request


def measured(result: Samples, request: Request) -> Measurement:
    census, letters, shape = request.census, request.letters, tuple(result.mean.shape)
    if isinstance(result, TiledSamples):
        found, region, pixel = rows_in_tiles(result, request)
    else:
        request = in_memory(request)
        assert request.whole is not None
        found, region, pixel = rows_of(result, request.whole, letters)

    places = np.unravel_index(pixel, shape)
    series = _series(request.labels.axes, letters, places, shape)
    table = {"label": census.labels[region], **series, "area": census.area[region]}
    table |= _values(found, table["area"], request.level)
    table |= _physical(table, request, result.plan)
    if TIME in letters and (seconds := result.plan.value("frame_seconds")):
        table["seconds"] = places[letters.index(TIME)] * seconds
    order = np.lexsort([*reversed(series.values()), table["label"]])
    return Measurement({k: v[order] for k, v in table.items()}, request)


def _series(labelled: Shape, letters: str, places: tuple[np.ndarray, ...], shape: Shape) -> Table:
    """The channel and the frame of each row. Several axes of one kind are counted as one."""
    apart = [a for a, letter in enumerate(letters) if a not in labelled or letter == TIME]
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
    if unit and len(sizes) == sum(request.letters[a] != TIME for a in request.labels.axes):
        columns["size"] = table["area"] * math.prod(sizes.values())
        columns["size_unit"] = f"{unit}^{len(sizes)}".removesuffix("^1")
    names = plan.value("channel_names")
    if names and "channel" in table and len(names) == table["channel"].max() + 1:
        columns["channel_name"] = np.array(names, object)[table["channel"]]
    if plan.value("unit"):
        columns["unit"] = plan.value("unit")
    return {name: np.broadcast_to(values, len(table["area"])) for name, values in columns.items()}

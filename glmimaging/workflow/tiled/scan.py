"""A large tomogram, whose slices are reconstructed a few at a time in one geometry."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glmimaging.image import Image
from glmimaging.instruments import layouts
from glmimaging.io.lazy import loaded
from glmimaging.io.scans import Scan
from glmimaging.workflow.companions import is_map, map_of, values_of
from glmimaging.workflow.inputs import other_axes
from glmimaging.workflow.options import Options
from glmimaging.workflow.planning import Run, planned_run
from glmimaging.workflow.repeating import found_of_scanners
from glmimaging.workflow.tiled.picture import MAPS
from glmimaging.workflow.tiled.sample import MOST_VALUES, gathered, spread
from glmimaging.workflow.tiled.whole import Part, Runs, Sampled

FEWEST_SLICES, MOST_SLICES = 4, 16  # in the sample
LONGEST_THINNED = 128  # entries along each axis, which are enough to tell the layout


class WholeScan:
    def __init__(self, given: Image | Scan, options: Options) -> None:
        self._given, self._options = given, options
        self._axis = _axis_of_slices(given, options)
        self.slices = given.values.shape[self._axis]
        self._maps = {n: map_of(n, v, 0) for n in MAPS if is_map(v := getattr(options, n))}
        stated = {name: getattr(options, name) for name in ("flats", "darks")}
        self._frames = {name: values_of(name, v) for name, v in stated.items() if v is not None}

    def sampled(self) -> Sampled:
        fitting = MOST_VALUES * self.slices // math.prod(self._given.values.shape)
        count = min(max(fitting, FEWEST_SLICES), MOST_SLICES)
        given, options = self._taken(spread(self.slices, count, count, self.slices // 2))
        if isinstance(given, Image) and not other_axes(given) and not options.layout:
            options = replace(options, layout=_found_layout(self._given, options))
        run = planned_run(given, options)
        size, detectors = run.layout.shape[-1], run.data.shape[1]
        if "size" in run.plan.found and size < detectors and options.circle and count < self.slices:
            # The air around the object may be left out only if every slice was seen.
            run = planned_run(given, replace(options, size=detectors, bin=run.plan.bin))
        plan, stated = run.plan, found_of_scanners(run.plan)
        stated |= {name: plan.value(name) for name in ("angles", "data_range", "bounds")}
        stated |= {name: plan[name].value for name in ("layout", "bin", "size") if name in plan}
        if "flats" in plan.found:
            stated["flats"] = np.asarray(plan.flats)
        data, result = ((self.slices, *each.shape[1:]) for each in (run.data, run.layout))
        return Sampled(
            run, replace(run.options, **stated), data, result, (0.0, plan.data_range / 2)
        )

    def part(self, runs: Runs, run: Run, options: Options) -> Part:
        given, of_tile = self._taken(runs[0])
        options = replace(options, **{n: getattr(of_tile, n) for n in self._maps | self._frames})
        seen = given.values[np.isfinite(given.values)]
        only_value = np.nan if not seen.size else 0.0 if seen.min() == seen.max() else None
        return Part(given, options, only_value)

    def _taken(self, slices: Sequence[slice]) -> tuple[Any, Options]:
        def along(array: Any, axis: int) -> Any:
            if array is None or not -array.ndim <= axis or array.shape[axis] != self.slices:
                return None if array is None else loaded(array)
            runs: list[Sequence[slice]] = [[slice(None)]] * array.ndim
            runs[axis] = slices
            return gathered(array, runs)

        given, axis = self._given, self._axis - 3
        cut = {name: along(array, -2) for name, array in self._frames.items()}
        for name, array in self._maps.items():
            is_like_the_file = array.shape == given.values.shape
            cut[name] = along(array, axis if is_like_the_file else -3)
        values, options = along(given.values, axis), replace(self._options, **cut)
        if isinstance(given, Image):
            return replace(given, values=values), options
        flats, darks = along(given.flats, -2), along(given.darks, -2)
        return given._replace(values=values, flats=flats, darks=darks), options


def _axis_of_slices(given: Image | Scan, options: Options) -> int:
    layout = options.layout or getattr(given, "layout", None)
    if not layout and isinstance(given, Image) and len(others := other_axes(given)) == 1:
        return others[0]
    return layouts.checked_names(layout or _found_layout(given, options), 3).index("slices")


def _found_layout(given: Image | Scan, options: Options) -> str:
    """From all of the scan, since a few slices of it would be told apart by their number."""
    shape = given.values.shape
    steps = [-(-size // LONGEST_THINNED) for size in shape]
    thinned = loaded(given.values[tuple(slice(None, None, step) for step in steps)])
    count = options.angles if isinstance(options.angles, int) else np.size(options.angles)
    views = [thinned.shape[axis] for axis, size in enumerate(shape) if size == count]
    return layouts.find_layout(thinned, np.zeros(views[0]) if len(views) == 1 else None)

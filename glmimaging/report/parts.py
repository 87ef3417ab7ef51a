"""What one picture of a large result leaves out: crops at full size, other planes, and tiles."""

from typing import Any, NamedTuple

import numpy as np

from glmimaging._base.boxes import box_in_words
from glmimaging.image import SPACE
from glmimaging.report.layout import ImageView, magnitude
from glmimaging.report.model import data_is_like_the_image, name_of_axis, value_words
from glmimaging.report.panels import Panel, Panels, Scale, fitted_scale, root_mean_square
from glmimaging.report.wording import printable
from glmimaging.results.result import Samples, maps_of, record_of
from glmimaging.tiles.result import TiledSamples

CROP, MOST_FAILED_CROPS, MOST_LISTED = 256, 2, 20
MOST_STEPS, MOST_SERIES, PIXELS_OF_A_STEP = 24, 2, 256**2
FAILED, CUT = (0.9, 0.15, 0.1), (1.0, 0.69, 0.0)


class Row(NamedTuple):
    """The data, the mean and the std in one place."""

    title: str
    panels: list[Panel]


class Series(NamedTuple):
    title: str
    note: str
    rows: list[Row]


class TileMap(NamedTuple):
    panel: Panel
    note: str
    failures: dict[str, str]  # the verdict of a tile, by its box


def crops(result: Samples, layout: ImageView, panels: Panels) -> list[Row]:
    """There are none if the overview has every pixel, and no cut to show."""
    places = {}
    if isinstance(result, TiledSamples):
        failed = [tile.box for tile in result.tiles if not tile.passed]
        for box in failed[:MOST_FAILED_CROPS]:
            middle = [(span.start + span.stop) // 2 for span in box]
            places[f"In the failed tile {box_in_words(box)}"] = middle
        if any(result.store.tiling.counts[axis] > 1 for axis in layout.axes[-2:]):
            places["Where tiles meet"] = _joint(result, layout)
    if layout.step > 1:
        places["Where there is most detail"] = _most_detailed(layout, panels)
    scales = {panel.key: panel.scale for panel in panels.main}
    views = {title: layout.window(centre, CROP) for title, centre in places.items()}
    rows = {f"{title}, at {view.name}": _panels(result, view) for title, view in views.items()}
    return [Row(title, _rescaled(own, scales)) for title, own in rows.items()]


def series(result: Samples, layout: ImageView) -> list[Series]:
    """Along the longest axes that no picture has, such as those of slices and of frames."""
    if len(letters := result.plan.value("axes", "")) != len(layout.shape):
        return []
    shown = [*layout.axes[-2:], layout.channel_axis if layout.is_colour else None]
    others = [axis for axis, size in enumerate(layout.shape) if size > 1 and axis not in shown]
    others.sort(key=lambda axis: -layout.shape[axis])
    return [_along(axis, letters[axis], result, layout) for axis in others[:MOST_SERIES]]


def tile_map(result: Samples, layout: ImageView, panels: Panels) -> TileMap | None:
    if not isinstance(result, TiledSamples):
        return None
    mean = _mean_of(panels)
    _, low, high = mean.scale
    pixels = np.atleast_3d(np.clip((mean.values - low) / (high - low), 0, 1)) * np.ones(3)
    numbers = np.atleast_3d(np.nan_to_num(layout.picture(_Owners(result))))[..., 0].astype(int)
    has_failed = np.array([not tile.passed for tile in result.tiles])[numbers]
    pixels[has_failed] = (pixels[has_failed] + FAILED) / 2
    for axis in (0, 1):
        pixels[np.diff(numbers, axis=axis, prepend=numbers.take([0], axis)) != 0] = CUT
    failed = [tile for tile in result.tiles if not tile.passed]
    note = f"The image was restored in {len(result.tiles):,} tiles, which fade into each other. "
    note += f"Red marks the {len(failed):,} that failed." if failed else "None failed a check."
    note += f" The first {MOST_LISTED} are listed." * (len(failed) > MOST_LISTED)
    failures = {box_in_words(box): printable(text) for box, _, text in failed[:MOST_LISTED]}
    return TileMap(Panel(layout, "tiles", "Tiles", pixels, Scale("gray", 0, 1)), note, failures)


class _Owners:
    """The number of each pixel's tile, as an array that `ImageView` can index."""

    def __init__(self, result: TiledSamples) -> None:
        self._tiling = result.store.tiling

    def __getitem__(self, index: Any) -> np.ndarray:
        places = np.array(np.broadcast_arrays(*index))
        return self._tiling.owner_of(places.reshape(len(places), -1)).reshape(places.shape[1:])


def _along(axis: int, letter: str, result: Samples, layout: ImageView) -> Series:
    size, name = layout.shape[axis], name_of_axis(letter)
    rows = []
    for index in np.linspace(0, size - 1, min(size, MOST_STEPS)).round().astype(int).tolist():
        centre = [index if each == axis else at for each, at in enumerate(layout.centre)]
        title = f"{name.title()} {index}{_position(result, axis, index)}"
        rows.append(Row(printable(title), _panels(result, layout.plane(centre, PIXELS_OF_A_STEP))))
    # Channels have ranges of their own, but a change from frame to frame must show.
    groups = [[row] for row in rows] if letter == "C" else [rows]
    rows = [row for group in groups for row in _on_one_scale(group)]
    note = f"{len(rows)} of the {size:,} {name}s, evenly apart." * (len(rows) < size)
    return Series(f"{name.title()}s", note, rows)


def _position(result: Samples, axis: int, index: int) -> str:
    """What the file says of that entry."""
    plan, letter = result.plan, result.plan.axes[axis]
    if letter == "T" and (seconds := plan.value("frame_seconds")):
        return f", at {value_words(float(index * seconds))} s"
    if letter == "C" and index < len(names := plan.value("channel_names") or ()):
        return f", {names[index]}"
    space = [at for at, each in enumerate(plan.axes) if each in SPACE]
    sizes = dict(zip(space[::-1], (plan.value("pixel_size") or ())[::-1], strict=False))
    if axis in sizes and (unit := plan.value("pixel_unit")):
        return f", at {value_words(float(index * sizes[axis]))} {unit}"
    return ""


def _panels(result: Samples, view: ImageView) -> list[Panel]:
    mean, std = (magnitude(view.picture(each)) for each in maps_of(result))
    found = [("mean", "Mean", mean)]
    found += [("std", "Standard deviation", root_mean_square(std))] * (len(result) > 1)
    data: Any = record_of(result).observation
    is_alike = data is not None and data.ndim == len(view.shape) and data_is_like_the_image(result)
    if is_alike and not np.mod(view.shape, data.shape).any():
        values = magnitude(view.over(data.shape).picture(data))
        found.insert(0, ("observation", "Observation", values))
    return [Panel(view, *each, Scale("gray", 0, 1)) for each in found]


def _rescaled(panels: list[Panel], scales: dict[str, Scale]) -> list[Panel]:
    return [p._replace(scale=scales["std" if p.key == "std" else "mean"]) for p in panels]


def _on_one_scale(rows: list[Row]) -> list[Row]:
    scales = {}
    for key, colours in (("mean", "gray"), ("std", "inferno")):
        values = [p.values[::2, ::2] for row in rows for p in row.panels if p.key == key]
        scales[key] = fitted_scale(colours, np.array(values))
    return [Row(title, _rescaled(panels, scales)) for title, panels in rows]


def _joint(result: TiledSamples, layout: ImageView) -> list[int]:
    """The corner of a tile that is nearest to the middle of the picture."""
    tiling, centre = result.store.tiling, list(layout.centre)
    for axis in (axis for axis in layout.axes[-2:] if tiling.counts[axis] > 1):
        centre[axis] = tiling.counts[axis] // 2 * tiling.core[axis]
    return centre


def _most_detailed(layout: ImageView, panels: Panels) -> list[int]:
    from scipy.ndimage import uniform_filter

    down, across = layout.axes[-2:]
    in_plane = np.ix_(layout.rows.axes == down, layout.columns.axes == across)
    mean = np.atleast_3d(_mean_of(panels).values[in_plane]).mean(axis=2)
    change = sum(np.abs(np.diff(mean, axis=a, append=mean.take([-1], a))) for a in (0, 1))
    detail = uniform_filter(change, max(CROP // layout.step, 1), mode="constant")
    row, column = np.unravel_index(detail.argmax(), detail.shape)
    centre = list(layout.centre)
    centre[down], centre[across] = (
        int(layout.rows.indices[row]),
        int(layout.columns.indices[column]),
    )
    return centre


def _mean_of(panels: Panels) -> Panel:
    return next(panel for panel in panels.main if panel.key == "mean")

"""The report's part for measured regions: their outlines, and their values with intervals."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from glmimaging._base.boxes import Box
from glmimaging.report import style
from glmimaging.report.content import Content
from glmimaging.report.panels import Panel
from glmimaging.tiles.layers import InTiles
from glmimaging.tiles.tiling import Tiling

if TYPE_CHECKING:
    from glmimaging.measure import Measurement, Request, Table
    from glmimaging.measure.regions import Regions

MOST_NUMBERED, MOST_TRACES, MOST_CHANNELS, MOST_AS_VECTORS = 60, 6, 4, 300
MOSTLY_GUESSED = 0.5  # of `determined`
FAINT = 0.1  # of a map's greatest weight: where its outline runs
SIDE_READ = 1024  # of the squares in which the labels of a result in tiles are read
OUTLINE = "#ffb000"
COLOURS = (style.BLUE, style.ORANGE, style.GREEN, "#8e44ad", style.RED, style.INK)


def mean_panel(content: Content) -> Panel | None:
    """None for a signal, which has no picture to outline regions in."""
    panels = content.panels.main if content.panels else []
    return next((panel for panel in panels if panel.key == "mean"), None)


def draw_outlines(axes: Axes, mean: Panel, measurement: "Measurement") -> None:
    labels = np.nan_to_num(mean.layout.picture(_Labels(measurement.request)))
    labels = np.atleast_3d(labels)[..., 0].astype(np.int64)
    axes.imshow(style.coloured(mean), aspect="auto", interpolation="nearest")
    axes.set_axis_off()
    padded, borders = np.pad(labels, 1), []
    for axis, along in enumerate([(1, 0), (0, 1)]):
        starts = np.argwhere(np.diff(padded, axis=axis))[:, ::-1] - 0.5 - along
        borders.append(np.stack([starts, starts + along], axis=1))
    lines = LineCollection(list(np.concatenate(borders)), colors=OUTLINE, linewidths=0.5)
    lines.set_rasterized(len(measurement.request.census.labels) > MOST_AS_VECTORS)
    axes.add_collection(lines, autolim=False)
    if len(shown := np.unique(labels[labels > 0])) <= MOST_NUMBERED:
        halo = [patheffects.withStroke(linewidth=1.2, foreground="black")]
        for label in shown:
            row, column = divmod(int(np.argmax(labels == label)), labels.shape[1])
            place = min(column, 0.93 * labels.shape[1]), max(row - 1.5, 0.04 * len(labels))
            axes.text(*place, str(label), color=OUTLINE, size=5.5, path_effects=halo, clip_on=True)


class _Labels(InTiles):
    """As an array of the image's shape that a view can index."""

    def __init__(self, request: "Request") -> None:
        shape = core = request.labels.shape
        if request.whole is None:
            core = (*[1] * (len(shape) - 2), *[SIDE_READ] * min(len(shape), 2))
        super().__init__(Tiling(shape, core, (0,) * len(shape)), np.int64)
        self._request = request

    def __getitem__(self, index: Any) -> np.ndarray:
        places = np.broadcast_arrays(*index)
        return super().__getitem__(tuple(places[axis] for axis in self._request.labels.axes))

    def read(self, box: Box) -> np.ndarray:
        labels, whole = self._request.labels, self._request.whole
        return _painted(whole.regions)[box] if whole else _painted(labels.regions(box))


def _painted(regions: "Regions") -> np.ndarray:
    """The smaller of two maps is on top."""
    weights, labels = regions.weights, np.zeros(regions.shape, np.int64)
    rows = np.repeat(np.arange(len(regions.labels)), sizes := np.diff(weights.indptr))
    peaks = np.maximum.reduceat(np.abs(weights.data), weights.indptr[:-1])
    inside = np.flatnonzero(np.abs(weights.data) >= FAINT * peaks[rows])
    inside = inside[np.argsort(-sizes[rows[inside]], kind="stable")]
    labels.ravel()[weights.indices[inside]] = regions.labels[rows[inside]]
    return labels


class Series(NamedTuple):
    name: str
    rows: np.ndarray


def draw_values(axes: Axes, measurement: "Measurement", column: str) -> None:
    """`column` is "sum" or "mean"."""
    table, series = measurement.table, _series(measurement.table)
    value, low, high = (table[column + suffix] for suffix in ("", "_low", "_high"))
    across = next(name for name in ("seconds", "frame", "label") if name in table)
    for number, ((name, rows), colour) in enumerate(zip(series, COLOURS, strict=False)):
        x = table[across][rows]
        look: dict[str, Any] = {"color": colour, "rasterized": len(rows) > MOST_AS_VECTORS}
        if across != "label":
            axes.fill_between(x, low[rows], high[rows], alpha=0.25, linewidth=0, **look)
            axes.plot(x, value[rows], linewidth=0.8, label=name, **look)
            continue
        x = x + 0.6 * (number - (len(series) - 1) / 2) / len(series)
        axes.vlines(x, low[rows], high[rows], linewidth=0.7, **look)
        dot = {"ls": "", "marker": "o", "ms": 1 if look["rasterized"] else 2.5, "mew": 0.5, **look}
        is_guess = table["determined"][rows] < MOSTLY_GUESSED
        axes.plot(x[~is_guess], value[rows][~is_guess], label=name, **dot)
        axes.plot(x[is_guess], value[rows][is_guess], mfc="white", **dot)
    axes.set_xlabel({"label": "Region"}.get(across, across.title()))
    axes.xaxis.set_major_locator(MaxNLocator(integer=across != "seconds", min_n_ticks=1))
    if series[0].name:
        lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
        place: dict[str, Any] = {
            "loc": "lower right",
            "bbox_to_anchor": (1, 0.98),
            "borderaxespad": 0,
        }
        names = [name[:20] for name, _ in series]  # Matplotlib would hide those that start with _
        axes.legend(lines, names, ncols=len(series), handlelength=1, columnspacing=1, **place)


def _series(table: "Table") -> list[Series]:
    channels = table.get("channel", np.zeros_like(table["label"]))
    if "frame" in table:
        return [
            Series(str(label), np.flatnonzero((table["label"] == label) & (channels == 0)))
            for label in np.unique(table["label"])[:MOST_TRACES]
        ]
    if "channel" not in table:
        return [Series("", np.arange(len(channels)))]
    names = table.get("channel_name", np.char.add("Channel ", channels.astype(str)))
    groups = (np.flatnonzero(channels == channel) for channel in np.unique(channels))
    return [Series(str(names[rows[0]]), rows) for rows in groups][:MOST_CHANNELS]


def caption(measurement: "Measurement") -> str:
    table, count = measurement.table, len(np.unique(measurement.table["label"]))
    channels = table["channel"].max() + 1 if "channel" in table else 1
    words = (
        f"{count:,} region{'s' * (count > 1)}, with {100 * measurement.request.level:g}% intervals"
    )
    words += f", in {table['unit'][0]}" if "unit" in table else ""
    words += ", less the level around each." if measurement.request.background else "."
    if "frame" in table:
        words += f" The traces are of the first {MOST_TRACES}." * (count > MOST_TRACES)
        return words + " They show the first channel." * int(channels > 1)
    words += f" The first {MOST_CHANNELS} channels are shown." * int(channels > MOST_CHANNELS)
    if (table["determined"] < MOSTLY_GUESSED).any():
        words += " The data determines less than half of a value that has an open dot."
    return words

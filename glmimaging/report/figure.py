"""The report as one figure, as wide as a journal's page. Lengths are in inches."""

import io
import math
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from PIL import Image, PngImagePlugin

from glmimaging.report import charts, regions, style
from glmimaging.report.content import Content
from glmimaging.report.panels import RESIDUAL, Panel, Panels
from glmimaging.report.wording import Wording

WIDTH, MARGIN, GUTTER = 7.2, 0.2, 0.1
INNER = WIDTH - 2 * MARGIN
TITLE_HEIGHT, BAR_HEIGHT, TICKS_HEIGHT, AXIS_WIDTH = 0.2, 0.06, 0.17, 0.42
LINE_HEIGHT, CHART_HEIGHT = 0.135, 1.15
FEWEST_SAMPLES, MOST_WARNINGS, MOST_SCORES_IN_A_ROW, MOST_PLANES = 3, 10, 7, 5
ASPECTS = (0.2, 1.6)  # pictures beyond these are stretched
_TALLEST = 30  # of the sheet before it is trimmed to what was drawn


def render_figure(content: Content, kind: str, dpi: int) -> bytes:
    """`kind` is "pdf" or "png"."""
    with style.report_style():
        sheet = _Sheet()
        _draw_heading(sheet, content.wording)
        _draw_verdict(sheet, content.wording)
        _draw_scores(sheet, content.wording)
        if content.panels is None:
            _draw_signal(sheet, content)
        else:
            _draw_pictures(sheet, content, content.panels)
        if content.regions is not None:
            _draw_regions(sheet, content)
        _draw_footer(sheet, content.wording)
        used = Bbox.from_extents(0, _TALLEST - sheet.top - MARGIN / 2, WIDTH, _TALLEST)
        file, title = io.BytesIO(), content.wording.title
        save = partial(sheet.figure.savefig, file, dpi=dpi, bbox_inches=used)
        if kind == "pdf":  # with no date, so that equal results give equal files
            save(format="pdf", metadata={"Title": title, "CreationDate": None})
            return file.getvalue()
        save(format="tiff")
    return _as_png(Image.open(file), title, dpi)


def _as_png(figure: Image.Image, title: str, dpi: int) -> bytes:
    """Matplotlib's own has an alpha channel and packs harder, which takes longer than drawing."""
    file, notes = io.BytesIO(), PngImagePlugin.PngInfo()
    notes.add_text("Title", title)
    figure.convert("RGB").save(file, "png", compress_level=1, dpi=(dpi, dpi), pnginfo=notes)
    return file.getvalue()


class _Sheet:
    """A figure that is filled from the top down. `top` is the distance filled so far."""

    def __init__(self) -> None:
        self.figure, self.top = Figure(figsize=(WIDTH, _TALLEST)), MARGIN
        FigureCanvasAgg(self.figure)  # keeps one renderer for all measuring of text

    def axes(self, left: float, down: float, width: float, height: float) -> Axes:
        bottom = _TALLEST - self.top - down - height
        box = (MARGIN + left) / WIDTH, bottom / _TALLEST, width / WIDTH, height / _TALLEST
        return self.figure.add_axes(box)

    def text(self, left: float, down: float, words: str, room: float = INNER, **font: Any) -> Text:
        """Write on the baseline `down`. Words wider than `room` shrink, then lose their middle."""
        place = (MARGIN + left) / WIDTH, 1 - (self.top + down) / _TALLEST
        text = self.figure.text(*place, words, **font)
        smallest, kept = 0.7 * float(text.get_fontsize()), min(len(words), 400) // 2
        while (excess := text.get_window_extent().width / self.figure.dpi / room) > 1 and kept:
            if float(text.get_fontsize()) > smallest:
                text.set_fontsize(max(smallest, 0.98 * float(text.get_fontsize()) / excess))
            else:
                kept = min(kept - 1, int(len(text.get_text()) / 2 / excess))
                text.set_text(f"{words[:kept]}…{words[len(words) - kept :]}")
        return text

    def paragraph(self, words: str, **font: Any) -> None:
        for line in textwrap.wrap(words, 130, max_lines=8):
            self.top += LINE_HEIGHT
            self.text(0, 0, line, **font)

    def rule(self) -> None:
        height = 1 - self.top / _TALLEST
        ends = [MARGIN / WIDTH, 1 - MARGIN / WIDTH]
        self.figure.add_artist(Line2D(ends, [height, height], color=style.RULE, linewidth=0.6))


def _draw_heading(sheet: _Sheet, wording: Wording) -> None:
    sheet.text(0, 0.14, wording.title, size=12, weight="bold")
    sheet.text(0, 0.32, wording.subtitle, color=style.MUTED, size=7.5)
    sheet.top += 0.42
    sheet.rule()


def _draw_verdict(sheet: _Sheet, wording: Wording) -> None:
    colour, mark = (style.GREEN, "✓") if wording.passed else (style.RED, "✗")
    sheet.top += 0.2
    sheet.text(0, 0, f"{mark} {wording.verdict}", color=colour, size=9, weight="bold")
    sheet.top += 0.02
    sheet.paragraph(wording.evidence)
    sheet.paragraph(wording.choices, color=style.MUTED)
    for warning in wording.warnings[:MOST_WARNINGS]:
        sheet.paragraph(f"Warning: {warning}", color=style.AMBER)
    if more := len(wording.warnings[MOST_WARNINGS:]):
        sheet.paragraph(f"The HTML and JSON reports hold {more} more.", color=style.AMBER)
    sheet.top += 0.1
    sheet.rule()


def _draw_scores(sheet: _Sheet, wording: Wording) -> None:
    scores = wording.scores
    if len(scores) > 1:
        columns = max(5, math.ceil(len(scores) / math.ceil(len(scores) / MOST_SCORES_IN_A_ROW)))
        width = INNER / columns
        for first in range(0, len(scores), columns):
            for column, (name, value, note) in enumerate(scores[first : first + columns]):
                write = partial(sheet.text, column * width, room=width - GUTTER / 2)
                write(0.16, name, color=style.MUTED, size=6.5)
                write(0.34, value, size=11, weight="bold")
                write(0.47, note, color=style.MUTED, size=6)
            sheet.top += 0.5
        sheet.top += 0.06
        sheet.rule()
    sheet.top += 0.04


def _draw_pictures(sheet: _Sheet, content: Content, panels: Panels) -> None:
    borrowed = max(0, 3 - len(panels.main))
    first = panels.main + panels.samples[:borrowed]
    further = panels.residual + panels.further
    n_samples = max(FEWEST_SAMPLES - len(panels.residual), len(first) - len(further))
    second = further + panels.samples[borrowed : borrowed + n_samples]
    aspect = float(np.clip(content.layout.aspect, *ASPECTS))
    _draw_row(sheet, first, len(first), aspect, with_bars=True)
    if second:
        _draw_row(sheet, second, max(len(second), len(first)), aspect, with_bars=False)
    profile = partial(charts.draw_profile, profile=content.profile)
    _draw_chart(sheet, content.profile.title, profile, content.summary["coverage"])
    _draw_parts(sheet, content)


def _draw_parts(sheet: _Sheet, content: Content) -> None:
    """The tiles beside the first crop, and a few planes of the first series."""
    for crop in content.crops[:1]:
        sheet.top += GUTTER
        shown = [content.tiles.panel] if content.tiles else []
        shown += [panel._replace(key="part") for panel in crop.panels]
        _draw_row(sheet, shown, max(len(shown), 3), 1.0, with_bars=False)
        sheet.paragraph(f"{crop.title}. Every pixel is shown.", color=style.MUTED)
    if content.tiles:
        sheet.paragraph(content.tiles.note, color=style.MUTED)
    for series in content.series[:1]:
        count = min(len(series.rows), MOST_PLANES)
        rows = [series.rows[round(at)] for at in np.linspace(0, len(series.rows) - 1, count)]
        means = [
            panel._replace(key="part", title=title)
            for title, panels in rows
            for panel in panels
            if panel.key == "mean"
        ]
        aspect = float(np.clip(means[0].layout.aspect, *ASPECTS))
        _draw_row(sheet, means, MOST_PLANES, aspect, with_bars=False)


def _draw_row(
    sheet: _Sheet, panels: list[Panel], columns: int, aspect: float, with_bars: bool
) -> None:
    width = (INNER - (columns - 1) * GUTTER) / columns
    height, below = aspect * width, 0.0
    for column, panel in enumerate(panels):
        left = column * (width + GUTTER)
        sheet.text(left, TITLE_HEIGHT - 0.05, panel.title, width, size=7.5, weight="bold")
        axes = sheet.axes(left, TITLE_HEIGHT, width, height)
        axes.set_axis_off()
        # Smoothing is only for pictures with more pixels than the paper has room for.
        interpolation = "nearest" if max(panel.values.shape) < 150 * width else "antialiased"
        shape: Any = "equal" if panel.key in ("tiles", "part") else "auto"
        axes.imshow(style.coloured(panel), aspect=shape, interpolation=interpolation)
        if panel.key == "mean":
            row, length = panel.layout.line_place
            ends = [-0.5, length - 0.5]
            axes.plot(ends, [row, row], color="#ffb000", lw=0.5, ls=(0, (4, 3)), scalex=False)
        if with_bars or panel.key in ("phase", "residual"):
            _draw_bar(sheet.axes(left, TITLE_HEIGHT + height + 0.04, width, BAR_HEIGHT), panel)
            below = 0.04 + BAR_HEIGHT + TICKS_HEIGHT
    sheet.top += TITLE_HEIGHT + height + below


def _draw_bar(axes: Axes, panel: Panel) -> None:
    colours, low, high = panel.scale
    bar = Colorbar(axes, ScalarMappable(Normalize(low, high), colours), orientation="horizontal")
    ticks = style.ticks(panel.scale)
    bar.set_ticks(list(ticks), labels=list(ticks.values()))
    for value, label in zip(ticks, axes.get_xticklabels(), strict=True):
        label.set_horizontalalignment(style.alignment(value, panel.scale))
    axes.spines["outline"].set(linewidth=0.3, edgecolor=style.MUTED)


def _draw_signal(sheet: _Sheet, content: Content) -> None:
    profile = content.profile
    if content.loose_data is not None:
        _draw_chart(sheet, "Observation", partial(charts.draw_data, values=content.loose_data))
    _draw_chart(sheet, profile.title, partial(charts.draw_profile, profile=profile), height=1.7)
    titles = list(profile.samples)[:FEWEST_SAMPLES]
    _draw_chart(sheet, "Samples", partial(charts.draw_samples, profile=profile, titles=titles))
    if content.residual is not None:
        residual = partial(charts.draw_data, values=content.residual, label="Residual")
        _draw_chart(sheet, RESIDUAL, residual, height=0.8)
    spread = partial(charts.draw_spread, profile=profile)
    _draw_chart(sheet, "Uncertainty", spread, content.summary["coverage"])


def _draw_chart(
    sheet: _Sheet,
    title: str,
    draw: Callable[[Axes], None],
    coverage: dict[str, float] | None = None,
    height: float = CHART_HEIGHT,
) -> None:
    """A chart across the sheet, with that of the coverage beside it if there is one."""
    down, width = TITLE_HEIGHT + 0.12, INNER - AXIS_WIDTH
    write = partial(sheet.text, down=down - 0.07, room=1.75, size=7.5, weight="bold")
    if coverage is not None:
        left = INNER - height - 0.12
        width = left - 2 * AXIS_WIDTH - 2 * GUTTER
        write(left - AXIS_WIDTH, words="Coverage")
        charts.draw_coverage(sheet.axes(left, down, height, height), coverage)
    write(0, words=title)
    draw(sheet.axes(AXIS_WIDTH, down, width, height))
    sheet.top += down + height + 0.24


def _draw_regions(sheet: _Sheet, content: Content) -> None:
    """The outlines, and beside them the sums above the means."""
    assert content.regions is not None
    left, height = 0.0, 2 * (CHART_HEIGHT + TITLE_HEIGHT) + 0.3
    if mean := regions.mean_panel(content):
        aspect = float(np.clip(content.layout.aspect, *ASPECTS))
        width = min(0.4 * INNER, (height - TITLE_HEIGHT) / aspect)
        sheet.text(0, TITLE_HEIGHT + 0.05, "Regions", size=7.5, weight="bold")
        axes = sheet.axes(0, TITLE_HEIGHT + 0.12, width, aspect * width)
        regions.draw_outlines(axes, mean, content.regions)
        left = width + 2 * GUTTER
    for number, column in enumerate(("sum", "mean")):
        down = TITLE_HEIGHT + 0.12 + number * (height / 2 + 0.05)
        sheet.text(left, down - 0.07, column.title(), size=7.5, weight="bold")
        axes = sheet.axes(left + AXIS_WIDTH, down, INNER - left - AXIS_WIDTH, CHART_HEIGHT - 0.1)
        regions.draw_values(axes, content.regions, column)
    sheet.top += height + 0.2
    sheet.paragraph(regions.caption(content.regions), color=style.MUTED)


def _draw_footer(sheet: _Sheet, wording: Wording) -> None:
    sheet.top += 0.12
    sheet.rule()
    for line in [*textwrap.wrap(wording.view, 140), wording.provenance]:
        sheet.top += LINE_HEIGHT
        sheet.text(0, 0.02, line, color=style.MUTED, size=6)
    sheet.top += 0.05

"""The report as one HTML page that needs no other file."""

import base64
import io
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from glmimaging.report import charts, regions, style
from glmimaging.report.content import Content
from glmimaging.report.layout import ImageView
from glmimaging.report.panels import RESIDUAL, Panel, Scale
from glmimaging.report.parts import Row

MOST_PICTURE_BYTES, MOST_STEP_BYTES = 150_000, 25_000
JPEG_QUALITIES = (92, 85, 75, 60, 40)
ASPECTS = (0.1, 2.0)  # pictures beyond these are stretched
CHART_HEIGHT, CHART_MARGINS = 1.9, (0.5, 0.36, 0.14, 0.22)  # inches: left, bottom, right, top
PAGE_WIDTH, COVERAGE_WIDTH = 7.4, 2.05
OUTLINES_WIDTH, OUTLINES_DPI = 3.2, 300
STD_RESOLUTION = 0.01  # relative; the pointer shows two digits


def render_page(content: Content) -> str:
    with style.report_style():
        parts = _signal_parts(content) if content.panels is None else _picture_parts(content)
        coverage = content.summary["coverage"]
        if coverage is not None:
            draw = partial(charts.draw_coverage, coverage=coverage)
            parts["coverage"] = _chart("Coverage", draw, COVERAGE_WIDTH)
        if content.regions is not None:
            parts["regions"] = _region_parts(content)
    return _template().render(
        words=content.wording, interval=content.profile.band, readout=_readout(content), **parts
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("glmimaging.report", "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")


def _picture_parts(content: Content) -> dict[str, Any]:
    layout, profile = content.layout, content.profile
    assert content.panels is not None
    pictures = ([_picture(panel, layout) for panel in group] for group in content.panels)
    main, further, samples, residual = pictures
    row, length = layout.line_place
    draw = partial(charts.draw_profile, profile=profile)
    return {
        "main": main,
        "further": further or [view for view in main if view["key"] == "mean"],
        "samples": samples,
        "residual": residual,
        "crops": [_row(each) for each in content.crops],
        "series": [
            {"title": title, "note": note, "rows": [_row(each, MOST_STEP_BYTES) for each in rows]}
            for title, note, rows in content.series
        ],
        "tiles": content.tiles,
        "tile_map": content.tiles and _picture(content.tiles.panel, layout) | {"bar": None},
        "aspect": float(np.clip(layout.aspect, *ASPECTS)),
        "line": {
            "top": (row + 0.5) / len(layout.rows.axes),
            "width": length / len(layout.columns.axes),
        },
        "last_chart": _chart(profile.title, draw, _width_beside_coverage(content)),
    }


def _row(row: Row, most_bytes: int = MOST_PICTURE_BYTES) -> dict[str, Any]:
    """The pointer's readout and the profile's line belong to the overview alone."""
    layout = row.panels[0].layout
    views = [
        _picture(panel, layout, most_bytes) | {"key": f"part-{panel.key}", "probed": None}
        for panel in row.panels
    ]
    return {"title": row.title, "views": views, "aspect": float(np.clip(layout.aspect, *ASPECTS))}


def _signal_parts(content: Content) -> dict[str, Any]:
    profile = content.profile
    main = [_chart(profile.title, partial(charts.draw_profile, profile=profile), probed=True)]
    if content.loose_data is not None:
        main.insert(0, _chart("Observation", partial(charts.draw_data, values=content.loose_data)))
    samples = [
        _chart(title, partial(charts.draw_samples, profile=profile, titles=[title]), probed=True)
        for title in profile.samples
    ]
    spread = partial(charts.draw_spread, profile=profile)
    last_chart = _chart("Uncertainty", spread, _width_beside_coverage(content), probed=True)
    parts = {"main": main, "samples": samples, "last_chart": last_chart, "is_signal": True}
    if content.residual is not None:
        draw = partial(charts.draw_data, values=content.residual, label="Residual")
        parts["residual"] = [_chart(RESIDUAL, draw)]
    return parts


def _region_parts(content: Content) -> dict[str, Any]:
    measurement = content.regions
    assert measurement is not None
    draw = partial(regions.draw_values, measurement=measurement)
    views = [_chart(name.title(), partial(draw, column=name)) for name in ("sum", "mean")]
    outlines = None
    if mean := regions.mean_panel(content):
        aspect = float(np.clip(content.layout.aspect, *ASPECTS))
        figure, file = Figure(figsize=(OUTLINES_WIDTH, OUTLINES_WIDTH * aspect)), io.BytesIO()
        regions.draw_outlines(figure.add_axes((0, 0, 1, 1)), mean, measurement)
        figure.savefig(file, format="png", dpi=OUTLINES_DPI)
        source = _encoded(Image.open(file).convert("RGB"), "jpeg", quality=85, subsampling=0)
        outlines = {"key": "regions", "title": "Outlines", "source": source}
    return {"outlines": outlines, "charts": views, "caption": regions.caption(measurement)}


def _width_beside_coverage(content: Content) -> float:
    return PAGE_WIDTH if content.summary["coverage"] is None else PAGE_WIDTH - COVERAGE_WIDTH


def _picture(
    panel: Panel, layout: ImageView, most_bytes: int = MOST_PICTURE_BYTES
) -> dict[str, Any]:
    """A picture that is `probed` shows the pixels that the pointer's readout describes."""
    pixels = style.coloured(panel)
    image = Image.fromarray(pixels)
    if (pixels == pixels[..., :1]).all():
        image = image.getchannel(0)
    source = _encoded(image, "png", compress_level=1)
    for quality in JPEG_QUALITIES:
        if len(source) <= most_bytes * 4 / 3:
            break
        source = _encoded(image, "jpeg", quality=quality, subsampling=0)
    covers_the_image = not panel.is_transform and (panel.layout is layout or len(layout.axes) == 2)
    return {
        "key": panel.key,
        "title": panel.title,
        "note": panel.note,
        "source": source,
        "is_enlarged": max(image.size) <= 256,
        "probed": (0, 0, 0, 0) if covers_the_image else None,
        "bar": _bar(panel.scale),
    }


def _encoded(image: Image.Image, kind: str, **options: Any) -> str:
    file = io.BytesIO()
    image.save(file, kind, **options)
    return f"data:image/{kind};base64,{_base64(file.getvalue())}"


def _bar(scale: Scale) -> dict[str, Any]:
    colours = mpl.colormaps[scale.colours](np.linspace(0, 1, 17))
    ticks = [
        ((value - scale.low) / (scale.high - scale.low), style.alignment(value, scale), label)
        for value, label in style.ticks(scale).items()
    ]
    return {"colours": [mpl.colors.to_hex(colour) for colour in colours], "ticks": ticks}


def _chart(
    title: str, draw: Callable[[Axes], None], width: float = PAGE_WIDTH, probed: bool = False
) -> dict[str, Any]:
    left, bottom, right, top = np.divide(CHART_MARGINS, [width, CHART_HEIGHT] * 2).tolist()
    figure, file = Figure(figsize=(width, CHART_HEIGHT)), io.BytesIO()
    draw(figure.add_axes((left, bottom, 1 - left - right, 1 - bottom - top)))
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    figure.savefig(file, format="svg", metadata=no_metadata, dpi=200)
    return {
        "key": "chart",
        "title": title,
        "source": f"data:image/svg+xml;base64,{_base64(file.getvalue())}",
        "width": width,
        "probed": (top, right, bottom, left) if probed else None,
    }


def _readout(content: Content) -> dict[str, Any]:
    """What the script needs to tell the index, the mean and the std under the pointer."""
    layout = content.layout
    if layout.is_picture:
        rows, columns = (np.stack(strip, 1).tolist() for strip in (layout.rows, layout.columns))
    else:
        axis = layout.axes[0] if layout.axes else None
        rows, columns = None, [[axis, index] for index in layout.positions.tolist()]
    is_colour = content.mean.ndim == 3
    log_std = None
    if not np.isnan(content.std).all():
        # Through its logarithm, a std that spans decades keeps its leading digits everywhere.
        floor = 1e-9 * np.nanmax(content.std) or 1e-300
        log_std = _packed(np.log(np.maximum(content.std, floor)), STD_RESOLUTION)
    return {
        "rows": rows,
        "columns": columns,
        "centre": layout.centre,
        "colourAxis": layout.channel_axis if is_colour else None,
        "mean": _packed(content.mean),
        "logStd": log_std,
    }


def _packed(values: np.ndarray, resolution: float = 0.0) -> dict[str, Any]:
    """As ``low + step * code``, in one byte each if that gives `resolution`, or else in two."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    size = 1 if high - low <= 255 * resolution else 2
    step = (high - low) / (256**size - 1)
    codes = np.rint(np.nan_to_num(values - low) / (step or 1)).astype(f"<u{size}")
    return {"low": low, "step": step, "size": size, "codes": _base64(codes.tobytes())}


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()

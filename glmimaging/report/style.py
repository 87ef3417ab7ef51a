"""The look that the figure and the page share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager, ticker

from glmimaging.report.panels import Panel, Scale

INK, MUTED, RULE = "#1b2430", "#5d6877", "#d5dae1"
BLUE, BAND, ORANGE, GREEN, RED = "#1f5fbf", "#c3d7f4", "#d9640d", "#17753f", "#b3261e"
AMBER = "#9a5b00"
UNOBSERVED = (70, 120, 190)

# Matplotlib's own font comes first. The others, where installed, supply scripts that it lacks.
_FALLBACK_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans",
    "Hiragino Sans",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Arial Unicode MS",
)
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # dollar signs in a title are text
    "text.color": INK,
    "font.size": 7,
    "axes.titlesize": 7.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.labelcolor": MUTED,
    "axes.labelpad": 2,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
    "legend.fontsize": 6.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "glmimaging",  # equal results give equal pages
    **{f"{axis}tick.color": MUTED for axis in "xy"},
    **{f"{axis}tick.labelsize": 6.5 for axis in "xy"},
    **{f"{axis}tick.major.size": 2 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.5 for axis in "xy"},
    **{f"{axis}tick.major.pad": 2 for axis in "xy"},
}
_lock = threading.Lock()


@contextmanager
def report_style() -> Iterator[None]:
    """Draw with these settings alone, and give the user's back. They are global, hence the lock."""
    with _lock, mpl.rc_context():
        mpl.rcdefaults()
        installed = font_manager.get_font_names()
        fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
        mpl.rcParams.update({**_SETTINGS, "font.family": fonts})
        yield


def coloured(panel: Panel) -> np.ndarray:
    """8-bit RGB. The gaps between a volume's slices are white, and any other NaN is unobserved."""
    values, (colours, low, high) = panel.values, panel.scale
    levels = np.clip(np.nan_to_num((values - low) / (high - low)), 0, 1)
    if values.ndim == 3 or colours == "gray":
        pixels = np.rint(255 * np.atleast_3d(levels)).astype(np.uint8) * np.ones(3, np.uint8)
    else:
        pixels = mpl.colormaps[colours](levels, bytes=True)[..., :3]
    pixels[np.isnan(np.atleast_3d(values)).any(axis=2)] = UNOBSERVED
    pixels[panel.layout.gaps] = 255
    return pixels


def ticks(scale: Scale) -> dict[float, str]:
    """A few round values on a colour bar, written in full: a bar has no room for an offset."""
    span = scale.high - scale.low
    for count in (4, 5, 2):
        values = np.asarray(ticker.MaxNLocator(count).tick_values(scale.low, scale.high))
        step = values[1] - values[0]
        values = values[(values >= scale.low - 1e-9 * span) & (values <= scale.high + 1e-9 * span)]
        values[np.abs(values) < 1e-6 * step] = 0
        digits = int(np.log10(np.abs(values).max(initial=step) / step)) + 3
        labels = [f"{value:.{max(digits, 6)}g}" for value in values]
        if len(labels) >= 2 and len(labels) * max(map(len, labels)) <= 24:
            break
    return {float(v): label.replace("-", "−") for v, label in zip(values, labels, strict=True)}


def alignment(value: float, scale: Scale) -> Literal["left", "center", "right"]:
    """Of a tick's label, so that it stays under its own colour bar."""
    place = (value - scale.low) / (scale.high - scale.low)
    return "left" if place < 0.04 else "right" if place > 0.96 else "center"

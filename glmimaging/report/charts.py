"""The line charts of a report, drawn on Matplotlib axes for the figure and the page alike."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, MaxNLocator, PercentFormatter

from glmimaging.report.layout import MOST_POINTS
from glmimaging.report.lines import Profile
from glmimaging.report.style import BAND, BLUE, INK, MUTED, ORANGE, RULE

FEW_VALUES = 16  # so few are separate variables, not a curve
_SAMPLE_COLOURS = (INK, ORANGE, "#1a9a8a")


def draw_profile(axes: Axes, profile: Profile) -> None:
    _draw_band(axes, profile)
    if profile.observation is not None:
        _draw_dots(axes, profile.positions, profile.observation, "Observation")
    if profile.truth is not None:
        _draw_line(axes, profile.positions, profile.truth, "Ground truth", ORANGE, 0.8)
    _draw_line(axes, profile.positions, profile.mean, "Mean", BLUE, 1.0)
    _finish(axes, profile.positions)


def draw_spread(axes: Axes, profile: Profile) -> None:
    if profile.truth is not None:
        error = np.abs(profile.mean - profile.truth)
        _draw_line(axes, profile.positions, error, "Absolute error", ORANGE, 0.6)
    _draw_line(axes, profile.positions, profile.std, "Standard deviation", BLUE, 1.0)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    _finish(axes, profile.positions)


def draw_samples(axes: Axes, profile: Profile, titles: list[str]) -> None:
    _draw_band(axes, profile)
    # The limits take in every sample, so that they hold still while the page flips through them.
    axes.update_datalim([(0, f(x)) for x in profile.samples.values() for f in (np.min, np.max)])
    for title, colour in zip(titles, _SAMPLE_COLOURS, strict=False):
        _draw_line(axes, profile.positions, profile.samples[title], title, colour, 0.6)
    _finish(axes, profile.positions)


def draw_data(axes: Axes, values: np.ndarray, label: str = "Observation") -> None:
    positions = np.arange(0, len(values), math.ceil(len(values) / MOST_POINTS))
    _draw_dots(axes, positions, values[positions], label)
    _finish(axes, positions)


def draw_coverage(axes: Axes, coverage: dict[str, float]) -> None:
    axes.plot([0, 1], [0, 1], color=MUTED, linewidth=0.6, linestyle=(0, (3, 2)))
    levels = [float(level) for level in coverage]
    axes.plot(levels, list(coverage.values()), "o-", color=BLUE, lw=1, ms=2.2, clip_on=False)
    axes.text(0.98, 0.05, "overconfident", ha="right", color=MUTED, size="small", style="italic")
    axes.text(0.05, 0.95, "cautious", va="top", color=MUTED, size="small", style="italic")
    axes.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    axes.set(xlabel="Level of the interval", ylabel="True values inside")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))


def position_limits(positions: np.ndarray) -> tuple[float, float]:
    """Limits that give each position an equal share of the width."""
    half = (positions[1] if len(positions) > 1 else 1) / 2
    return -half, positions[-1] + half


def _draw_band(axes: Axes, profile: Profile) -> None:
    x, low, high = profile.positions, profile.low, profile.high
    if np.isnan(profile.std).all():
        return
    if len(x) > FEW_VALUES:
        axes.fill_between(x, low, high, color=BAND, linewidth=0, label=profile.band)
    else:
        axes.use_sticky_edges = False
        axes.bar(x, high - low, min(0.5, 0.06 * len(x)), low, color=BAND, label=profile.band)


def _draw_line(
    axes: Axes, x: np.ndarray, y: np.ndarray, label: str, colour: str, width: float
) -> None:
    style: dict[str, Any] = {"linewidth": width}
    if len(x) <= FEW_VALUES:
        style = {"linestyle": "none", "marker": "o", "markersize": 3.5 * math.sqrt(width)}
    axes.plot(x, y, color=colour, label=label, **style)


def _draw_dots(axes: Axes, x: np.ndarray, y: np.ndarray, label: str) -> None:
    size = 2.2 if len(x) < 200 else 1.4
    axes.plot(x, y, "o", color=MUTED, markersize=size, markeredgewidth=0, alpha=0.7, label=label)


def _finish(axes: Axes, positions: np.ndarray) -> None:
    axes.set_xlim(position_limits(positions))
    axes.set_xlabel("Index")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    # Each tick carries its whole value, since a common factor would stand where the title does.
    axes.yaxis.set_major_formatter(lambda value, _: Formatter.fix_minus(f"{value:.8g}"))
    axes.grid(axis="y", color=RULE, linewidth=0.4)
    axes.set_axisbelow(True)
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        borderaxespad=0.1,
        borderpad=0.2,
        columnspacing=1,
        handlelength=1.2,
        handletextpad=0.4,
    )

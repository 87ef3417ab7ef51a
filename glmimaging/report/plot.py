"""One picture of a report, drawn on axes of the user's own and in the user's own style."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from glmimaging._base import validation
from glmimaging.report import charts, style
from glmimaging.report.content import some_draws, truth_of, view_of
from glmimaging.report.layout import ImageView
from glmimaging.report.lines import make_profile
from glmimaging.report.panels import Panel, make_panels
from glmimaging.results.result import Samples


def plot_panel(
    result: Samples, name: str, axes: Axes | None, ground_truth: Any, colorbar: bool
) -> Axes:
    if not isinstance(axes, Axes | None):
        raise ValueError(f"ax must be one Matplotlib Axes, got {axes!r:.80}")
    truth = truth_of(result, ground_truth)
    layout, draws = view_of(result), some_draws(result)
    panels: dict[str, Panel] = {}
    for group in make_panels(result, truth, draws, layout) if layout.is_picture else ():
        panels = {panel.key: panel for panel in reversed(group)} | panels
    lines = ["profile"] if layout.is_picture else ["mean", "std", "sample", "profile"]
    if name in ("error", "truth") and truth is None:
        raise ValueError(f"the panel {name!r} needs ground_truth")
    validation.one_of("panel", name, sorted([*panels, *lines]))
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    if name in lines:
        _draw_line(axes, name, result, truth, draws, layout)
    else:
        _draw_picture(axes, panels[name], colorbar)
    return axes


def _draw_line(
    axes: Axes,
    name: str,
    result: Samples,
    truth: np.ndarray | None,
    draws: dict[str, np.ndarray],
    layout: ImageView,
) -> None:
    profile = make_profile(result, truth, draws, layout)
    if name == "sample":
        charts.draw_samples(axes, profile, list(draws))
    else:
        (charts.draw_spread if name == "std" else charts.draw_profile)(axes, profile)
    axes.legend(frameon=False, fontsize="small")


def _draw_picture(axes: Axes, panel: Panel, colorbar: bool) -> None:
    """With the values themselves where they are one number, so that the scale can be changed."""
    axes.set(title=panel.title, xticks=[], yticks=[])
    if panel.values.ndim == 3:
        axes.imshow(style.coloured(panel))
        return
    colours = mpl.colormaps[panel.scale.colours].with_extremes(
        bad="#{:02x}{:02x}{:02x}".format(*style.UNOBSERVED)
    )
    opacity = 1.0 - panel.layout.gaps if panel.layout.gaps.any() else None
    shown = axes.imshow(panel.values, colours, vmin=panel.scale.low, vmax=panel.scale.high)
    shown.set_alpha(opacity)
    if colorbar:
        beside = axes.inset_axes((1.03, 0, 0.04, 1))
        axes.figure.colorbar(shown, cax=beside, ticks=MaxNLocator(4))

"""What a report shows, whichever format shows it."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from glmimaging._base.arrays import to_numpy
from glmimaging.report import parts
from glmimaging.report.layout import ImageView, magnitude
from glmimaging.report.lines import Profile, make_profile
from glmimaging.report.panels import Panels, make_panels
from glmimaging.report.wording import Wording, make_wording
from glmimaging.results.result import Samples, maps_of, record_of
from glmimaging.results.truth import checked_truth
from glmimaging.tiles.layers import Truth
from glmimaging.tiles.result import TiledSamples

if TYPE_CHECKING:
    from glmimaging.measure import Measurement

SHOWN_DRAWS = 6


class Content(NamedTuple):
    summary: dict[str, Any]
    wording: Wording
    layout: ImageView
    panels: Panels | None  # None for a signal
    profile: Profile
    loose_data: np.ndarray | None  # a signal's observation, if it cannot be drawn over the mean
    mean: np.ndarray  # as the pictures or the profile show it, with its std, for the pointer
    std: np.ndarray
    residual: np.ndarray | None = None  # a signal's, flat
    regions: "Measurement | None" = None
    crops: Sequence[parts.Row] = ()
    series: Sequence[parts.Series] = ()
    tiles: parts.TileMap | None = None


def make_content(result: Samples, truth: np.ndarray | None, summary: dict[str, Any]) -> Content:
    layout, draws = view_of(result), some_draws(result)
    profile = make_profile(result, truth, draws, layout)
    panels = make_panels(result, truth, draws, layout) if layout.is_picture else None
    data = [panel for panel in panels.main if panel.key == "observation"] if panels else []
    has_gaps = any(np.isnan(panel.values[~panel.layout.gaps]).any() for panel in data)
    wording = make_wording(result, summary, layout, has_gaps)
    content = partial(Content, summary, wording, layout, regions=record_of(result).regions)
    if panels is not None:
        mean, std = (magnitude(layout.picture(each)) for each in maps_of(result))
        return content(
            panels,
            profile,
            None,
            mean,
            std,
            crops=parts.crops(result, layout, panels),
            series=parts.series(result, layout),
            tiles=parts.tile_map(result, layout, panels),
        )
    loose_data = None
    if (observation := record_of(result).observation) is not None and profile.observation is None:
        loose_data = magnitude(observation).ravel()
    residual = None if (whole := record_of(result).residual) is None else whole.real.ravel()
    moments = profile.mean, profile.std
    return content(None, profile, loose_data, *moments, residual)


def view_of(result: Samples) -> ImageView:
    settings = result.settings
    layout = ImageView(
        tuple(result.mean.shape),
        settings.get("channel_axis"),
        settings.get("spacing"),
        not settings.get("independent_channels"),
    )
    if not isinstance(result, TiledSamples):
        layout.aim(to_numpy(result.mean))
    return layout


def truth_of(result: Samples, ground_truth: Any) -> Any:
    """As an array that a view can index, or None."""
    if ground_truth is None:
        return None
    if isinstance(result, TiledSamples):
        return Truth(ground_truth, result.store.tiling)
    return checked_truth(ground_truth, result.mean, result.settings)


def some_draws(result: Samples) -> dict[str, np.ndarray]:
    """Draws that are far apart, by titles that say how to find them."""
    record = record_of(result)
    if record.draws is None:
        title = "Sample" if record.is_gaussian else "Last of chain"
        return {f"{title} {chain}": draw for chain, draw in enumerate(record.preview)}
    chosen = np.linspace(0, len(result) - 1, min(SHOWN_DRAWS, len(result))).round().astype(int)
    return dict(zip((f"Sample {i}" for i in chosen), record.draws.values(chosen), strict=True))

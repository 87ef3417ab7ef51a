"""What a report shows, whichever format shows it."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from glmimaging._base.arrays import to_numpy
from glmimaging.report.layout import ImageView, magnitude
from glmimaging.report.lines import Profile, make_profile
from glmimaging.report.panels import Panels, make_panels
from glmimaging.report.wording import Wording, make_wording
from glmimaging.results.result import Samples, record_of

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


def make_content(result: Samples, truth: np.ndarray | None, summary: dict[str, Any]) -> Content:
    layout, draws = view_of(result), some_draws(result)
    profile = make_profile(result, truth, draws, layout)
    wording = make_wording(result, summary, layout)
    content = partial(Content, summary, wording, layout, regions=record_of(result).regions)
    if layout.is_picture:
        panels = make_panels(result, truth, draws, layout)
        mean, std = (magnitude(layout.picture(to_numpy(x))) for x in (result.mean, result.std))
        return content(panels, profile, None, mean, std)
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
    layout.aim(to_numpy(result.mean))
    return layout


def some_draws(result: Samples) -> dict[str, np.ndarray]:
    """Draws that are far apart, by titles that say how to find them."""
    record = record_of(result)
    if record.draws is None:
        title = "Sample" if record.is_gaussian else "Last of chain"
        return {f"{title} {chain}": draw for chain, draw in enumerate(record.preview)}
    chosen = np.linspace(0, len(result) - 1, min(SHOWN_DRAWS, len(result))).round().astype(int)
    return dict(zip((f"Sample {i}" for i in chosen), record.draws.values(chosen), strict=True))

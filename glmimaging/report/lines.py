"""A result along one line: a row of an image, or the whole of a signal."""

from typing import NamedTuple

import numpy as np

from glmimaging.diagnostics.intervals import central_intervals
from glmimaging.report.layout import ImageView, magnitude
from glmimaging.report.model import data_is_like_the_image
from glmimaging.report.summary import INTERVAL_LEVEL
from glmimaging.report.wording import band_name
from glmimaging.results.intervals import of_gaussian
from glmimaging.results.result import Samples, maps_of, record_of


class Profile(NamedTuple):
    title: str
    positions: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    low: np.ndarray
    high: np.ndarray
    band: str  # what lies between them
    observation: np.ndarray | None
    truth: np.ndarray | None
    samples: dict[str, np.ndarray]  # by their titles


def make_profile(
    result: Samples, truth: np.ndarray | None, draws: dict[str, np.ndarray], layout: ImageView
) -> Profile:
    def along(array: np.ndarray) -> np.ndarray:
        return magnitude(layout.line(array))

    mean, std = maps_of(result)
    if (kept := record_of(result).tallied) is None:
        low, high = of_gaussian(layout.line(mean), layout.line(std), INTERVAL_LEVEL, result.plan)
    else:
        lines = np.concatenate([along(batch) for batch in kept.batches()])
        low, high = central_intervals(lines, [INTERVAL_LEVEL])[0]
    observation = record_of(result).observation
    is_comparable = (
        observation is not None
        and observation.shape == mean.shape
        and data_is_like_the_image(result)
    )
    subject = "Magnitude" if np.iscomplexobj(mean) else "Profile"
    title = f"{subject} along {layout.line_name}"
    if mean.ndim < 2:
        title = "Mean (magnitude)" if np.iscomplexobj(mean) else "Mean"
    return Profile(
        title,
        layout.positions,
        along(mean),
        along(std),
        low,
        high,
        band_name(result),
        along(observation) if observation is not None and is_comparable else None,
        None if truth is None else along(truth),
        {name: along(draw) for name, draw in draws.items()},
    )

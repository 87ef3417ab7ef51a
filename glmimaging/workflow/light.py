"""A blur that acted on light, before the curve of sRGB, as that of a lens or a shaking hand does.

Priors suit the coded values, and results belong in them. So the data is corrected instead, by what
the curve adds to the blur of a rough estimate. In a second round that estimate is nearly right.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from glmimaging._base import errors, voice
from glmimaging._base.arrays import to_numpy
from glmimaging.image import Image
from glmimaging.plan import Choice
from glmimaging.problems import Problem
from glmimaging.workflow.measurement import Measurement
from glmimaging.workflow.options import Options

ROUNDS = 2
ROUGH_RUN: dict[str, Any] = {
    "n_samples": 16,
    "burn_in": 12,
    "keep_samples": False,
    "progress": False,
}
# The curve of IEC 61966-2-1.
_KNEE, _FOOT, _LIFT, _POWER = 0.04045, 12.92, 0.055, 2.4


def decoded(share: np.ndarray) -> np.ndarray:
    """Light from coded values, both as shares of white."""
    curve = ((np.maximum(share, _KNEE) + _LIFT) / (1 + _LIFT)) ** _POWER
    return np.where(share > _KNEE, curve, share / _FOOT)


def encoded(light: np.ndarray) -> np.ndarray:
    curve = (1 + _LIFT) * np.maximum(light, _KNEE / _FOOT) ** (1 / _POWER) - _LIFT
    return np.where(light > _KNEE / _FOOT, curve, light * _FOOT)


def allowing_for_the_curve(
    measured: Measurement, options: Options, problem_of: Callable[[Measurement, Options], Problem]
) -> Measurement:
    """With the data that the blur would have given had it acted on the coded values."""
    image, is_stated = measured.data, options.linear_light is not None
    if options.kernel is None or not (options.linear_light if is_stated else image.is_srgb):
        return measured
    if measured.is_clean:
        if is_stated:
            raise ValueError(f"{voice.option('linear_light', True)} is for measured data")
        return measured

    rough = problem_of(measured, replace(options, prior="auto", strength=None))
    white, data = image.span, image
    arguments: dict[str, Any] = measured.arguments | {"boundary": options.boundary or "unknown"}
    noiseless = measured.kind(**arguments, sigma=1e-12)

    def blurred(share: np.ndarray) -> np.ndarray:
        return to_numpy(noiseless.simulate(Image(share, image.axes), seed=0))

    plan = None
    for _ in range(ROUNDS):
        # The real run gives whatever warnings there are.
        with warnings.catch_warnings(action="ignore"), errors.recorded_warnings():
            result = rough.posterior_samples(data, seed=options.seed, plan=plan, **ROUGH_RUN)
        plan, share = result.plan, np.clip(result.mean / np.float64(white), 0, 1)
        excess = white * (encoded(blurred(decoded(share))) - blurred(share))
        # What is clipped must still be seen to be.
        values = np.where(image.data >= white, image.data, image.data - excess)
        data = replace(image, values=values.astype(np.float32), data_range=white)
    reason = "the data is corrected for a blur that acted on light, before the curve of sRGB"
    choice = Choice(True, "stated" if is_stated else "file", reason)
    return replace(measured, data=data, choices=measured.choices | {"linear_light": choice})

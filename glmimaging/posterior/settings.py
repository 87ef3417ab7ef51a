"""A plan in the plain values of a result's `settings`, which JSON can hold."""

from typing import Any

import numpy as np

from glmimaging.noise import Likelihood
from glmimaging.plan import Plan

_OF_PROBLEMS = (
    "boundary",
    "factor",
    "complex_image",
    "circle",
    "rotation_axis",
    "source_distance",
    "pixel_means",
)


def settings_of(plan: Plan, likelihood: Likelihood) -> dict[str, Any]:
    """The run adds the level of the noise, and how it sampled."""
    observation, channel_axis = likelihood.observation, plan.channel_axis
    found = {"noise" if name == "sigma" else name for name in plan.found}
    optional = {
        **{name: plan.value(name) for name in _OF_PROBLEMS},
        "bounds": plan.bounds and list(plan.bounds),
        "saturation": plan.saturation,
        "chosen": [name for name in ("noise", "data_range", "prior") if name in found] or None,
        "sigma_varies": ("sigma" in plan.found and np.ndim(plan.sigma) > 0) or None,
        "sigma_allows_for_kernel": plan.value("allows_for_kernel"),
        "independent_channels": (channel_axis is not None and not observation.is_rgb) or None,
    }
    return {
        "problem": plan.problem,
        "domain": observation.domain,
        **plan.noise.settings(),
        "data_range": plan.data_range,
        "channel_axis": list(channel_axis) if isinstance(channel_axis, tuple) else channel_axis,
        "spacing": plan.spacing and list(plan.spacing),
        "prior": {k: v for k, v in plan.prior.record().items() if not isinstance(v, np.ndarray)},
        **{name: value for name, value in optional.items() if value is not None},
    }

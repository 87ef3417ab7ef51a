"""The plan of a result of version 1 or 2, as far as its settings tell."""

from contextlib import suppress
from typing import Any

import numpy as np

from glmimaging.image import Image
from glmimaging.noise import KINDS
from glmimaging.observation import Axes
from glmimaging.plan import Choice, Plan
from glmimaging.priors.kinds import prior_from
from glmimaging.stored_plan import Foreign

_AS_THEY_ARE = "problem", "data_range", "boundary", "factor", "seed", "moments", "backend"
_HAVE_A_MASK = "InpaintingProblem", "DCTInpaintingProblem"


def plan_of_settings(
    settings: dict[str, Any], inferred: list[str], mean: np.ndarray, data: np.ndarray | None
) -> Plan:
    """Those versions held no kernel, angles or coil maps, and of a map of sigma only its median."""
    values = {name: settings[name] for name in _AS_THEY_ARE if name in settings}
    if record := settings.get("prior"):
        values["prior"] = Foreign(str(record.get("type")), record)
        with suppress(TypeError, ValueError):
            values["prior"] = prior_from(record)
    if "sigma" in settings:
        axes = Axes(Image(mean).axes)
        if (axis := settings.get("channel_axis")) is not None:
            is_colour = mean.shape[axis] == 3 and not settings.get("independent_channels")
            axes = axes.separating([axis], "S" if is_colour else "C")
        noise = _noise(settings)
        sigma = "auto" if "sigma" in inferred else settings["sigma"]
        values |= {
            "shape": mean.shape,
            "axes": axes.letters,
            "channel_axis": axis,
            "spacing": settings.get("spacing") and tuple(settings["spacing"]),
            "noise": noise,
            "sigma": sigma if getattr(noise, "takes_sigma", True) else None,
            "saturation": settings.get("saturation"),
            "bounds": settings.get("bounds") and tuple(settings["bounds"]),
        }
    if settings.get("problem") in _HAVE_A_MASK and data is not None:
        values["mask"] = ~np.isnan(data)
    found = {*settings.get("chosen", ())}
    found |= {"sigma"} if "noise" in found and "sigma" not in inferred else set()
    return Plan({name: _choice(value, name in found) for name, value in values.items()})


def _choice(value: Any, is_found: bool) -> Choice:
    return Choice(value, "default" if value is None else "found" if is_found else "stated")


def _noise(settings: dict[str, Any]) -> Any:
    name, prefix = settings.get("noise", "gaussian"), "noise_"
    arguments = {k.removeprefix(prefix): v for k, v in settings.items() if k.startswith(prefix)}
    arguments |= {"gaussian_limit": True} if settings.get("gaussian_limit") else {}
    with suppress(StopIteration, TypeError, ValueError):  # of a map they held only the mean
        return next(kind for kind in KINDS.values() if kind.name == name)(**arguments)
    return Foreign(f"{name} noise", arguments)

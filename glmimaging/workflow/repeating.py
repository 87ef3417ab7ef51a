"""What a plan has found, as the options that would state it and so repeat the run."""

from typing import Any

import numpy as np

from glmimaging._base import voice
from glmimaging.plan import Plan
from glmimaging.priors import NetworkPrior
from glmimaging.workflow import large
from glmimaging.workflow.options import Options

_OF_SCANNERS = ("coil_axis", "complex_image", "layout", "rotation_axis", "bin", "size")


def chosen_options(plan: Plan, options: Options) -> list[str]:
    """A line for what was found from the data, and one for what was chosen to save time."""
    quick = {name: plan[name].value for name in plan.found if plan[name].reason == large.REASON}
    found = found_of_scanners(plan) | _of_noise(plan, options)
    found |= {name: plan[name].value for name in ("saturation", "data_range") if name in plan.found}
    if "prior" in quick:
        quick["prior"] = "network" if isinstance(plan.prior, NetworkPrior) else "tv"
    lines = {"chose": found, "to save time, chose": quick}
    separator = " " if voice.current() == "command" else ", "
    return [
        f"{words} {separator.join(voice.option(*item) for item in chosen.items())}"
        for words, chosen in lines.items()
        if chosen
    ]


def found_of_scanners(plan: Plan) -> dict[str, Any]:
    found = {name: plan[name].value for name in _OF_SCANNERS if name in plan.found}
    if "rotation_axis" in found:  # the problem counts binned detectors
        binning = plan.value("bin", 1)
        found["rotation_axis"] = round(plan.rotation_axis * binning + (binning - 1) / 2, 8)
    return found


def _of_noise(plan: Plan, options: Options) -> dict[str, Any]:
    """A map, or a sigma that allows for the kernel, has no option, and is found again."""
    has_level = "sigma" in plan.found and not plan.value("allows_for_kernel")
    if has_level and np.ndim(plan.sigma) and options.command == "tomography":
        return {"sigma": voice.rounded(np.median(plan.sigma))}  # which scales the same map
    if "sigma" in plan.found and np.ndim(plan.sigma):
        return {}
    found: dict[str, Any] = {}
    if "noise" in plan.found:
        parameters = plan.noise.parameters()
        found["noise"] = plan.noise.name
        if "width" in parameters:
            parts = (np.ravel(parameters[name]) for name in ("width", "white", "levels"))
            found["grain"] = ":".join(",".join(f"{n:.12g}" for n in part) for part in parts)
        for name in ("gain", "offset", "read_std", "gaussian_limit"):
            if parameters.get(name, False) is not False:
                found[name] = parameters[name]
    return found | ({"sigma": plan.sigma} if has_level else {})

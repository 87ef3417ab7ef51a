"""A run's model in plain words, from its plan."""

import math
import numbers
import re
from typing import Any

import numpy as np

from glmimaging.plan import Plan, in_words
from glmimaging.results.result import Samples

LONGEST_LIST, LONGEST_TEXT = 4, 200
_PROBLEMS = {
    "ChannelDeblurringProblem": "Deblurring",
    "DCTInpaintingProblem": "DCT inpainting",
    "InverseProblem": "Linear measurement",
    "MRIProblem": "MRI",
    "NonCartesianMRIProblem": "MRI off the grid",
    "SuperResolutionProblem": "Super-resolution",
}
_ENTRIES = {"T": "frame", "C": "channel", "S": "channel", "E": "band", "K": "coil"}
_ENTRIES |= {"P": "image", "Q": "plane"}
_NAMES = {"sigma": "σ", "n_samples": "samples", "prepare_psf": "prepare PSF"}
# The heading of a report names these if they were found, and its table has the rest.
_HEADLINES = (
    *("noise", "sigma", "saturation", "bounds", "data_range", "prior", "boundary"),
    *("axes", "spacing", "layout", "rotation_axis", "coil_axis"),
)


def model_words(result: Samples, inferred: dict[str, Any]) -> list[str]:
    """The problem, the prior and the noise, and any limits."""
    plan = result.plan
    words = [problem_words(plan.problem)] if "problem" in plan else []
    words += [in_words(plan.prior)] if "prior" in plan else []
    if plan.value("sigma") is not None and "sigma" not in inferred:
        words.append(f"σ = {value_words(result.settings['sigma'])}")
    if (kind := result.settings.get("noise", "gaussian")) != "gaussian":
        words.append(f"{kind} noise")
    if bounds := plan.value("bounds"):
        ends = (bounds[0], "x", bounds[1])
        words.append(" ≤ ".join(value_words(end) for end in ends if end is not None))
    if (saturation := plan.value("saturation")) is not None:
        words.append(f"saturating at {value_words(saturation)}")
    return words


def problem_words(class_name: str) -> str:
    """A user's own class is called by the words of its name."""
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", class_name.removesuffix("Problem") or class_name)
    return _PROBLEMS.get(class_name, words)


def name_of_axis(letter: str) -> str:
    """Of one entry along it."""
    return _ENTRIES.get(letter, "slice")


def choice_words(plan: Plan) -> str:
    """What was found from the data before sampling, or nothing."""
    words = []
    for name in (name for name in _HEADLINES if name in plan.found):
        value = plan[name].value
        text = "for each value" if isinstance(value, np.ndarray) else in_words(value)
        words.append(text if name in ("noise", "prior") else f"{_name(name)} {text}")
    if own := plan.value("of_each_tile"):
        words.append(f"in each tile its own {' and '.join(map(_name, own))}")
    return f"Chosen from the data: {'; '.join(words)}." if words else ""


def plan_rows(plan: Plan) -> dict[str, str]:
    """Each choice that has a value, with how it came about."""
    rows = {}
    for name, choice in plan.items():
        if choice.value is not None:
            value = problem_words(choice.value) if name == "problem" else in_words(choice.value)
            why = f"{choice.source}: {choice.reason}" if choice.reason else choice.source
            rows[_name(name)] = f"{value_words(value)} ({why})"
    return rows


def plan_record(plan: Plan) -> dict[str, dict[str, Any]]:
    """For JSON, where an array, a noise model or a prior is only described."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        return value if isinstance(value, str | numbers.Real | None) else in_words(value)

    return {
        name: {"value": plain(choice.value), "source": choice.source, "reason": choice.reason}
        for name, choice in plan.items()
    }


def data_is_like_the_image(result: Samples) -> bool:
    """Whether the two can share a scale."""
    noise = result.plan.noise.parameters() if "noise" in result.plan else {}
    is_plain = np.all(noise.get("background", 0) == 0) and np.all(noise.get("exposure", 1) == 1)
    return bool(is_plain) and result.settings.get("domain", "image") == "image"


def value_words(value: Any, digits: int = 4) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {value_words(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        is_short = len(value) <= LONGEST_LIST and not any(isinstance(v, list) for v in value)
        return f"[{', '.join(map(value_words, value)) if is_short else f'{len(value)} entries'}]"
    if isinstance(value, float) and math.isnan(value):
        return "unknown"
    if isinstance(value, float):
        return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:.{digits}g}"
    text = str(value)
    return text if len(text) <= LONGEST_TEXT else f"[{len(text):,} characters]"


def _name(choice: str) -> str:
    return _NAMES.get(choice, choice.replace("_", " "))

"""A run's model in words, from its settings."""

import math
from typing import Any

LONGEST_LIST, LONGEST_TEXT = 4, 200
_PHOTON_DEFAULTS = {"gain": 1, "offset": 0, "read_std": 0, "background": 0, "exposure": 1}


def model_words(settings: dict[str, Any], inferred: dict[str, Any]) -> list[str]:
    """The problem, the prior and the noise, and any limits."""
    words = [settings.get("problem"), settings.get("prior", {}).get("type")]
    if "sigma" in settings and "sigma" not in inferred and settings.get("noise") != "photon":
        words.append(f"σ = {value_words(settings['sigma'])}")
    if settings.get("noise", "gaussian") != "gaussian":
        words.append(f"{settings['noise']} noise")
    low, high = settings.get("bounds", (None, None))
    if low is not None or high is not None:
        words.append(" ≤ ".join(value_words(end) for end in (low, "x", high) if end is not None))
    if "saturation" in settings:
        words.append(f"saturating at {value_words(settings['saturation'])}")
    return [word for word in words if word]


def choice_words(settings: dict[str, Any], inferred: dict[str, Any]) -> str:
    """What was found from the data before sampling, or nothing."""
    choices = []
    for name in settings.get("chosen", ()):
        if name == "noise":
            choices.append(_noise_words(settings, inferred))
        elif name == "prior":
            choices.append(f"the prior, {settings['prior']['type']}")
        elif name in settings:
            choices.append(f"{name.replace('_', ' ')} {value_words(settings[name])}")
    return f"Chosen from the data: {'; '.join(choices)}." if choices else ""


def data_is_like_the_image(settings: dict[str, Any]) -> bool:
    """Whether the two can share a scale."""
    is_plain = all(
        settings.get(f"noise_{name}", _PHOTON_DEFAULTS[name]) == _PHOTON_DEFAULTS[name]
        for name in ("background", "exposure")
    )
    return is_plain and settings.get("domain", "image") == "image"


def _noise_words(settings: dict[str, Any], inferred: dict[str, Any]) -> str:
    kind = settings.get("noise", "gaussian")
    found = {
        key.removeprefix("noise_"): value
        for key, value in settings.items()
        if key.startswith("noise_")
        and key not in ("noise_background", "noise_exposure")  # which only the user can give
        and value != _PHOTON_DEFAULTS.get(key.removeprefix("noise_"))
    }
    if kind != "photon" and "sigma" not in inferred:
        found = {"σ": settings["sigma"], **found}
    values = ", ".join(f"{name.replace('_', ' ')} {value_words(v)}" for name, v in found.items())
    name = "white noise" if kind == "gaussian" else f"{kind} noise"
    return f"{name} with {values}" if values else name


def value_words(value: Any, digits: int = 4) -> str:
    if isinstance(value, dict):
        arguments = ", ".join(f"{k}={value_words(v)}" for k, v in value.items() if k != "type")
        return f"{value.get('type', '')}({arguments})"
    if isinstance(value, list | tuple):
        is_short = len(value) <= LONGEST_LIST and not any(isinstance(v, list) for v in value)
        return f"[{', '.join(map(value_words, value)) if is_short else f'{len(value)} entries'}]"
    if isinstance(value, float) and math.isnan(value):
        return "unknown"
    if isinstance(value, float):
        return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:.{digits}g}"
    text = str(value)
    return text if len(text) <= LONGEST_TEXT else f"[{len(text):,} characters]"

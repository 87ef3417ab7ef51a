"""The parameters that priors default to. ``recipes/learn_priors.py`` writes their files."""

import json
from functools import cache
from importlib import resources
from typing import Any


@cache
def shipped(name: str) -> dict[str, Any]:
    """The constructor's arguments in ``learned/NAME.json``. Callers must not change them."""
    file = resources.files("glmimaging.priors") / "learned" / f"{name}.json"
    return json.loads(file.read_bytes())["parameters"]

"""How the data was measured, as one command and its options say."""

from dataclasses import dataclass, field
from typing import Any

from glmimaging.image import Image
from glmimaging.plan import Choice
from glmimaging.problems import Problem


@dataclass(frozen=True)
class Measurement:
    """`kind(**arguments)` is the problem, but for its noise and its prior.

    With `is_clean`, `data` is an image from which the data is yet to be simulated. A scanner, whose
    data has other axes than its image, gives those of the image as `layout`.
    """

    kind: type[Problem]
    data: Image
    arguments: dict[str, Any] = field(default_factory=dict)
    choices: dict[str, Choice] = field(default_factory=dict)
    is_clean: bool = False
    layout: Image | None = None


def stated_or(stated: Any, value: Any, reason: str) -> Choice:
    """The choice of `value`, which was found for `reason` unless its option was `stated`."""
    return Choice(value, "found", reason) if stated is None else Choice(value)

"""The values that options take, from a flag's text or from a Python object.

Each function gives the value in one form, takes that form too, and raises a ValueError whose text
follows the option's name. Arrays are passed on as they are, and are checked when they are read.
"""

import math
import numbers
import os
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from glmimaging._base import limits
from glmimaging._base.kernel_requests import REQUESTS
from glmimaging._base.optics import IMMERSIONS, MICROSCOPES
from glmimaging.io import sources

Parse = Callable[[Any], Any]

PRIORS = {
    "network": "NetworkPrior",
    "gmm": "GMMGradientPrior",
    "foe": "FieldOfExpertsPrior",
    "patch": "PatchMixturePrior",
    "tv": "TVPrior",
    "student-t": "StudentTGradientPrior",
    "gaussian": "GaussianGradientPrior",
}
NOISES = ("auto", "gaussian", "photon", "correlated", "rician", "laplace", "student-t")
REPORT_FORMATS = ("html", "png", "pdf", "json")
OPTICS = ("optics", *MICROSCOPES)
KERNEL_FORMS = "auto, gaussian:STD, disk:RADIUS or motion:LENGTH[:ANGLE] (each size may be auto)"
_NUMBER = r"\d*\.?\d+(e[-+]?\d+)?"


def _refusal(forms: str, value: Any) -> ValueError:
    return ValueError(f"must be {forms}; got {value!r:.200}")


def is_word(value: Any, word: str) -> bool:
    """Comparing an array with a word would give an array."""
    return isinstance(value, str) and value == word


def _is_array(value: Any) -> bool:
    is_scalar = isinstance(value, numbers.Number) or getattr(value, "ndim", None) == 0
    return not is_scalar and (hasattr(value, "__array__") or isinstance(value, list | tuple))


def _finite(value: Any, forms: str, allows: Callable[[float], bool]) -> float:
    try:
        found = math.nan if isinstance(value, bool) or _is_array(value) else float(value)
    except (TypeError, ValueError):
        found = math.nan
    if not (math.isfinite(found) and allows(found)):
        raise _refusal(forms, value)
    return found


def number(value: Any) -> float:
    return _finite(value, "a number", lambda _: True)


def positive(value: Any) -> float:
    return _finite(value, "a positive number such as 0.1", lambda found: found > 0)


def not_negative(value: Any) -> float:
    return _finite(value, "a number of at least 0", lambda found: found >= 0)


def whole(minimum: float, maximum: float = math.inf) -> Parse:
    forms = "a whole number" + f" from {minimum}" * (minimum > -math.inf)
    forms += f" to {maximum:,}" * (maximum < math.inf)

    def parse(value: Any) -> int:
        is_whole = isinstance(value, numbers.Integral | str) and not isinstance(value, bool)
        if not (is_whole and re.fullmatch(r"-?\d+", str(value))):
            raise ValueError(f"must be {forms}, got {value!r:.40}")
        if not minimum <= float(str(value)) <= maximum:
            raise ValueError(f"must be {forms}, got {value!r:.40}")
        return int(value)

    return parse


def switch(value: Any) -> bool:
    if _is_array(value) or value not in (True, False):
        raise _refusal("True or False", value)
    return bool(value)


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise _refusal("text", value)
    return value


def one_of(choices: Collection[str]) -> Parse:
    def parse(value: Any) -> str:
        if not (isinstance(value, str) and value in choices):
            raise _refusal(f"one of {', '.join(choices)}", value)
        return value

    return parse


def or_word(word: str, parse: Parse) -> Parse:
    return lambda value: word if is_word(value, word) else parse(value)


def path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise _refusal("a path", value)
    return Path(value)


def source(value: Any) -> Any:
    """A file, or the array that it would hold."""
    if not (_is_array(value) or isinstance(value, str | os.PathLike)):
        raise _refusal("a file or an array", value)
    return value if _is_array(value) else Path(value)


def or_source(parse: Parse, forms: str) -> Parse:
    def value_or_source(value: Any) -> Any:
        if _is_array(value):
            return value
        try:
            return parse(value)
        except ValueError:
            if isinstance(value, str | os.PathLike) and sources.exists(value):
                return Path(value)
            raise _refusal(f"{forms}, or an existing file", value) from None

    return value_or_source


def _parts(value: Any, separators: str) -> list[Any]:
    if isinstance(value, str):
        return [part.strip() for part in re.split(f"[{separators}]", value)]
    return list(value) if _is_array(value) else [value]


def bounds(value: Any) -> tuple[float | None, ...]:
    if len(parts := _parts(value, ",:")) != 2:
        raise _refusal("two, such as 0,255 or 0,none", value)
    open_ends = ("", "none", "inf", "-inf")
    return tuple(None if str(part).lower() in open_ends else number(part) for part in parts)


def spacing(value: Any) -> tuple[float, ...]:
    return tuple(map(positive, _parts(value, ",")))


def grain(value: Any) -> list[Any]:
    parts = [list(map(not_negative, _parts(part, ","))) for part in _parts(value, ":")]
    if not 1 <= len(parts) <= 3 or any(len(part) not in (1, 3) for part in parts):
        raise _refusal("WIDTH[:WHITE[:LEVELS]], each one number or three", value)
    return [part[0] if len(part) == 1 else part for part in parts]


def axes(value: Any) -> str:
    from glmimaging.image import folding

    letters = set(text(value).upper())
    if not (letters <= set(folding.LETTERS) and letters & set(folding.SPACE)):
        forms = f"a letter for each axis, such as TZYX, from {folding.LETTERS}"
        raise _refusal(f"{forms} and with at least one of Z, Y and X", value)
    return value.upper()


def noise(value: Any) -> Any:
    """A kind of noise, or a noise model, which the problem checks."""
    return one_of(NOISES)(value) if isinstance(value, str) else value


def prior(value: Any) -> Any:
    """The name of a shipped prior, the file of a saved one, or a prior."""
    if not isinstance(value, str | os.PathLike):
        return value
    if isinstance(value, str) and value.lower() in PRIORS:
        return value.lower()
    if not Path(value).is_file():
        raise _refusal(f"one of {', '.join(PRIORS)}, or an existing file", value)
    return Path(value)


def kernel(value: Any) -> Any:
    """Kernels that are listed for the channels give a tuple."""
    if isinstance(value, str) and (kernel_recipe(value) or value in (*OPTICS, *REQUESTS)):
        return value
    if isinstance(value, str) and "," in value and not sources.exists(value):
        value = _parts(value, ",")
    if isinstance(value, list | tuple) and _lists_kernels(value):
        if any(isinstance(each, str) and each in (*OPTICS, *REQUESTS) for each in value):
            raise _refusal("a list of files, arrays or recipes", value)
        return tuple(map(kernel, value))
    if not (_is_array(value) or (isinstance(value, str | os.PathLike) and sources.exists(value))):
        raise _refusal(f"an existing file, {KERNEL_FORMS}, or one of {', '.join(OPTICS)}", value)
    return source(value)


def _lists_kernels(items: list[Any] | tuple[Any, ...]) -> bool:
    """Anything else is one array."""
    names = (isinstance(each, str | os.PathLike) or hasattr(each, "spacing") for each in items)
    return any(names) or len({getattr(each, "shape", None) for each in items}) > 1


def immersion(value: Any) -> float:
    if isinstance(value, str) and value in IMMERSIONS:
        return IMMERSIONS[value]
    return _finite(value, f"one of {', '.join(IMMERSIONS)}, or an index", lambda found: found >= 1)


def kernel_recipe(value: str) -> tuple[str, list[float]] | None:
    """The name and the numbers in a text such as ``motion:9:30``."""
    if not re.fullmatch(rf"(gaussian|disk|motion):{_NUMBER}|motion:{_NUMBER}:-?{_NUMBER}", value):
        return None
    name, size, *angle = value.split(":")
    return name, [positive(size), *map(float, angle)]


def angles(value: Any) -> Any:
    if isinstance(value, numbers.Integral) or (isinstance(value, str) and value.isdecimal()):
        return whole(1, limits.ANGLES)(value)
    if not (_is_array(value) or (isinstance(value, str | os.PathLike) and sources.exists(value))):
        raise _refusal("a count or an existing file", value)
    return source(value)


def report_formats(value: Any) -> tuple[str, ...]:
    formats = tuple(str(part).lower() for part in _parts(value, ", ") if part != "")
    if not set(formats) <= set(REPORT_FORMATS):
        raise _refusal(f"among {','.join(REPORT_FORMATS)}", value)
    return formats


def scheduler(value: Any) -> Any:
    """An address or a scheduler's file, or a client or executor that is at hand."""
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if not hasattr(value, "submit"):
        raise _refusal("the address of a Dask scheduler, a client or an executor", value)
    return value

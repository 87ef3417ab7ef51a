"""Naming an option in a message as its reader would write it.

One option is ``n_samples=64`` to a problem, ``samples=64`` to `restore` and ``--samples 64`` to the
command. A message builds the name with `option` when it is raised, so nothing rewrites it later.
"""

import numbers
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

Voice = Literal["problem", "restore", "command"]

_VOICE: ContextVar[Voice] = ContextVar("voice", default="problem")
_IN_RESTORE = {"n_samples": "samples", "complex_image": "complex", "binning": "bin"}
_NO_VALUE: Any = object()


@contextmanager
def speaking_to(reader: Voice) -> Iterator[None]:
    """Word this thread's messages for `reader`. The command's voice outlasts its `restore`."""
    token = _VOICE.set("command" if _VOICE.get() == "command" else reader)
    try:
        yield
    finally:
        _VOICE.reset(token)


def current() -> Voice:
    return _VOICE.get()


def option(name: str, value: Any = _NO_VALUE) -> str:
    """The option `name` of a problem or of `restore`, with `value` if one is given."""
    if current() != "problem":
        name = _IN_RESTORE.get(name, name)
    if current() == "command":
        return flag(name, value)
    return name if value is _NO_VALUE else f"{name}={_as_python(value)}"


def flag(name: str, value: Any = _NO_VALUE) -> str:
    """The keyword `name` of `restore` as it is typed into a shell."""
    dashed = name.replace("_", "-")
    if value is _NO_VALUE or isinstance(value, bool):
        return f"--no-{dashed}" if value is False else f"--{dashed}"
    text = _as_typed(value)
    # After a minus sign, anything but a plain number would be taken for a flag of its own.
    is_like_a_flag = text.startswith("-") and not text[1:].replace(".", "", 1).isdecimal()
    return f"--{dashed}{'=' if is_like_a_flag else ' '}{shlex.quote(text)}"


def either(*, problem: str, restore: str) -> str:
    """For advice that differs by more than a name. The command takes that of `restore`."""
    return problem if current() == "problem" else restore


def the_data() -> str:
    return either(problem="y", restore="the input")


def _as_python(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_as_python, value))})"
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    return _number(value) if _is_number(value) else repr(value)


def _as_typed(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ",".join(map(_as_typed, value))
    return _number(value) if _is_number(value) else "none" if value is None else str(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _number(value: Any) -> str:
    """In full, so that it repeats a run. A message rounds its own advice."""
    if isinstance(value, numbers.Integral):
        return str(value)
    return repr(float(value)).removesuffix(".0")


def rounded(value: float, digits: int = 3) -> float:
    """To so many significant digits, so that advice or a choice can be typed back in."""
    return float(f"{value:.{digits}g}")

"""The package's warnings, and how an error is told."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

USER_ERRORS = (ValueError, OSError, MemoryError, FloatingPointError)
"""What bad input or a full machine raises. Anything else is a bug, and keeps its traceback."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the distribution that was asked for."""


class ModelWarning(UserWarning):
    """The model does not fit the data, so the result and its uncertainty may be wrong."""


class UnitsWarning(UserWarning):
    """The data, `sigma` and `data_range` do not seem to be in the same units."""


# Each thread has its own, which is not so of `warnings.catch_warnings`.
_RECORD: ContextVar[list[Warning] | None] = ContextVar("record", default=None)
_IS_SPOKEN: ContextVar[bool] = ContextVar("is_spoken", default=True)


@contextmanager
def recorded_warnings() -> Iterator[list[Warning]]:
    """A list of what this thread passes to `warn` meanwhile, whether or not filters hide it."""
    record: list[Warning] = []
    token = _RECORD.set(record)
    try:
        yield record
    finally:
        _RECORD.reset(token)


@contextmanager
def unspoken() -> Iterator[None]:
    """Meanwhile this thread's warnings are only recorded, for a caller that tells of them."""
    token = _IS_SPOKEN.set(False)
    try:
        yield
    finally:
        _IS_SPOKEN.reset(token)


def texts_of(record: list[Warning]) -> list[str]:
    """Each once, in their order."""
    return list(dict.fromkeys(map(str, record)))


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    if (record := _RECORD.get()) is not None:
        record.append(category(message))
    if not _IS_SPOKEN.get():
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "glmimaging":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def one_line(cause: BaseException | str) -> str:
    """The text of an error or a warning, for a terminal or a table."""
    text = str(cause) or type(cause).__name__
    if isinstance(cause, OSError) and cause.strerror:
        text = f"{cause.filename}: {cause.strerror}" if cause.filename else cause.strerror
    return " ".join(line.strip() for line in text.splitlines() if line.strip())

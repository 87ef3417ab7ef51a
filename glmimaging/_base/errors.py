"""The package's warnings."""

import inspect
import warnings


class ConvergenceWarning(UserWarning):
    """The draws may not represent the distribution that was asked for."""


class ModelWarning(UserWarning):
    """The model does not fit the data, so the result and its uncertainty may be wrong."""


class UnitsWarning(UserWarning):
    """The data, `sigma` and `data_range` do not seem to be in the same units."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "glmimaging":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)

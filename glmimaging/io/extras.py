"""The libraries that only some formats need."""

import importlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from glmimaging.io.refusal import Refusal


def require(package: str, extra: str) -> ModuleType:
    """Import `package`, or refuse the file and name the extra that installs it."""
    try:
        return importlib.import_module(package)
    except ImportError:
        name = package.partition(".")[0]
        raise Refusal(f'reading it needs {name}: pip install "glmimaging[{extra}]"') from None


@contextmanager
def unlogged(package: str) -> Iterator[None]:
    """Some libraries log damage and carry on, where we look for it and refuse."""
    logger, handler = logging.getLogger(package), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)

"""The libraries that only some formats need."""

import importlib
from types import ModuleType

from glmimaging.io.refusal import Refusal


def require(package: str, extra: str) -> ModuleType:
    """Import `package`, or refuse the file and name the extra that installs it."""
    try:
        return importlib.import_module(package)
    except ImportError:
        name = package.partition(".")[0]
        raise Refusal(f'reading it needs {name}: pip install "glmimaging[{extra}]"') from None

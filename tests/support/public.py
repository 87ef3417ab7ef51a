"""The public interface, as the pin and the manual list it."""

import importlib
import inspect
from collections.abc import Iterator
from functools import cached_property
from typing import Any

MODULES = ("", ".factors", ".operators", ".diagnostics", ".instruments", ".datasets")
NOT_CALLED_BY_USERS = ("Samples", "Diagnostics", "ModelCheck", "Prior", "Factor")


def public_objects() -> Iterator[tuple[str, Any]]:
    """Each public module, function, class, and method or property, with its full name."""
    for suffix in MODULES:
        module = importlib.import_module(f"glmimaging{suffix}")
        yield module.__name__, module
        for name in sorted(module.__all__, key=str.lower):
            value = getattr(module, name)
            if callable(value):
                yield f"{module.__name__}.{name}", value
            if inspect.isclass(value):
                for member, function in _own_members(value):
                    yield f"{module.__name__}.{name}.{member}", function


def functions_and_classes() -> Iterator[tuple[str, Any]]:
    for name, value in public_objects():
        if not inspect.ismodule(value) and not name.split(".")[-2][0].isupper():
            yield name, value


def _own_members(kind: type) -> Iterator[tuple[str, Any]]:
    """Leaves out overrides, which their base class describes."""
    for name, value in vars(kind).items():
        is_member = inspect.isfunction(value) or isinstance(value, property | cached_property)
        inherited = any(hasattr(base, name) for base in kind.__bases__)
        if is_member and not name.startswith("_") and not inherited:
            yield name, value


def signature(value: Any) -> str:
    """Without annotations. Empty for whatever users do not call."""
    if not callable(value) or value.__name__ in NOT_CALLED_BY_USERS:
        return ""
    if inspect.isclass(value) and issubclass(value, Warning):
        return ""
    parameters = inspect.signature(value).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))

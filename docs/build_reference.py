"""Writes docs/api.md from the docstrings of the public interface. Run it with `make docs`."""

import importlib
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("api.md")
MODULES = ("", ".factors", ".operators", ".diagnostics", ".instruments", ".datasets")
NOT_CALLED_BY_USERS = ("Samples", "Diagnostics", "Prior", "Factor")
PREFACE = """\
# API reference

These names and `glmimaging.__version__` are public, and programs that use them keep working in
later releases. Every other module, and every other name that starts with an underscore, is
internal. The base classes `Operator`, `Factor`, `Prior` and `Problem` are for you to subclass.

Attributes are for reading: to change one, make a new object. Besides those listed here, a problem,
a prior, a factor or a term has its arguments as attributes, such as the `scale` of a fitted
`TVPrior`, and an operator has `in_shape` and `out_shape`.

`make docs` builds this page from the docstrings.
"""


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


def markdown(docstring: str) -> str:
    """A NumPy-style docstring as Markdown."""
    docstring = re.sub(r" \[\d\]_|^\.\. \[\d\] ", "", docstring, flags=re.MULTILINE)  # citations
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    parts = [summary.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        body = body.strip("\n")
        if title == "Examples":
            body = f"```pycon\n{body}\n```"
        elif title in ("Parameters", "Attributes", "Returns", "Warns", "Raises"):
            body = "\n".join(map(_list_line, body.splitlines()))
        parts += [f"**{title}**", body]
    return "\n\n".join(parts)


def _list_line(line: str) -> str:
    if not line or line.startswith(" "):
        return line[2:]
    name, _, kind = line.partition(" : ")
    return f"- `{name}` ({kind})" if kind else f"- `{name}`"


def page() -> str:
    parts = [PREFACE.strip()]
    for name, value in public_objects():
        if inspect.ismodule(value):
            parts.append(f"## {name}")
            continue
        if not value.__doc__:  # a property that its class lists among the attributes
            continue
        is_member = name.split(".")[-2][0].isupper()
        short = ".".join(name.split(".")[-2 if is_member else -1 :])
        parts.append(f"{'####' if is_member else '###'} {short}")
        if signature(value):
            parts.append(f"`{short}{signature(value)}`")
        parts.append(markdown(inspect.cleandoc(value.__doc__)))
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

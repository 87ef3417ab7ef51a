"""What the commands say: one line for each thing, in terms of their flags."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

USER_ERRORS = (ValueError, OSError, MemoryError, FloatingPointError)
"""What bad input or a full machine raises. Anything else is a bug, and keeps its traceback."""

_FLAGS = {
    "burn_in": "--burn-in",
    "channel_axis": "--channel-axis",
    "coil_maps": "--coil-maps",
    "data_range": "--data-range",
    "ground_truth": "--ground-truth",
    "n_samples": "--samples",
    "read_std": "--read-std",
    "rotation_axis": "--rotation-axis",
}
# An argument's name on its own, and not as part of a path such as ground_truth/a.png.
_ARGUMENT = re.compile(rf"(?<![^\s(`])({'|'.join(_FLAGS)})(=|(?=[\s,;)`]|\.?$|\. ))")
# These are plain words too, so they stand for a flag only with a value.
_CHOICE = re.compile(
    r"""(?<![^\s(`])(sigma|noise|strength|gain|saturation|prior)=(?:["']([\w-]+)["']|(?=-?\d))"""
)
_INPUT = re.compile(r"(?<=: )[xy](?= has shape| must be)")
_SPACING = re.compile(r"\w+Prior\(spacing=\(([\d., ]+)\)\)")
_ADVICE_WITH_NO_FLAG = re.compile(r", (with keep_samples=False|or use backend=)[^.]*")


def one_line(cause: BaseException | str) -> str:
    """The text of an error or a warning, with the library's arguments named as flags."""
    text = str(cause) or type(cause).__name__
    if isinstance(cause, OSError) and cause.strerror:
        text = f"{cause.filename}: {cause.strerror}" if cause.filename else cause.strerror
    text = _ARGUMENT.sub(lambda match: _FLAGS[match[1]] + " " * len(match[2]), text)
    text = _CHOICE.sub(lambda match: f"--{match[1]} {match[2] or ''}", text)
    text = text.replace("complex_image=True", "--complex").replace("and no sigma", "and no --sigma")
    text = _SPACING.sub(lambda match: f"--spacing {match[1].replace(' ', '')}", text)
    text = _ADVICE_WITH_NO_FLAG.sub("", _INPUT.sub("the input", text))
    return re.sub(r"\s*\n\s*", " ", text).strip()


def tell(text: str, stream: TextIO | None = None) -> None:
    """Print a line, whatever characters a file's name brings into it."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def warn(text: str) -> None:
    tell(f"glmimaging: warning: {text}", sys.stderr)


def fail(text: str) -> None:
    tell(f"glmimaging: error: {text}", sys.stderr)


@contextmanager
def warnings_sent_to(receive: Callable[[str], None]) -> Iterator[None]:
    """Hand over each warning once, as one line, without the source line that Python would add."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (text := one_line(message)) not in seen:
            seen.add(text)
            receive(text)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield

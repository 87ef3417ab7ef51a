"""What the commands print: one line for each thing."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from glmimaging._base.errors import one_line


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


def tell_outcome(name: str, summary: dict[str, Any]) -> None:
    parts = []
    if summary["psnr"] is not None:
        gain = "" if summary["gain"] is None else f" (gain {summary['gain']:+.2f} dB)"
        parts.append(f"PSNR {summary['psnr']:.2f} dB{gain}")
    if summary["estimated_psnr"] is not None:
        parts.append(f"estimated PSNR {summary['estimated_psnr']:.1f} dB")
    parts += [f"{key} {value:.4g} (inferred)" for key, value in summary["inferred"].items()]
    parts.append(f"mean std {summary['mean_std']:.3g}")
    of_chains = "converged" if summary["converged"] else "NOT converged"
    parts.append("learned posterior" if summary.get("learned") else of_chains)
    parts.append("model fits" if summary["model_fits"] else "model does NOT fit")
    if summary["remarks"]:
        tell(f"glmimaging: note: {summary['remarks']}", sys.stderr)
    tell(f"{name}: {', '.join(parts)}, {summary['seconds']:.1f} s")


def tell_row(row: dict[str, Any], number: int, count: int) -> None:
    """Of a batch."""
    file, message = row["file"], row.get("message", "")
    if row["status"] == "failed":
        fail(message if file in message else f"{file}: {message}")
    elif row["status"] == "skipped":
        verdict = "" if row.get("passed") else ", but it did not pass its checks"
        if "passed" not in row:
            verdict = ", but its model was not checked (--force runs it again)"
        tell(f"[{number}/{count}] {file}: already finished{verdict}")
    else:
        tell_outcome(f"[{number}/{count}] {file}", row)
        if message:
            warn(f"{file}: {message}")


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def printed() -> Iterator[None]:
    """Print the choices that `restore` logs, and each warning once and without a source line."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (text := one_line(message)) not in seen:
            seen.add(text)
            warn(text)

    log, printer = logging.getLogger("glmimaging.restore"), _Printer()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(printer)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(printer)
        log.setLevel(level)

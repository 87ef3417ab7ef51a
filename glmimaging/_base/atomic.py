"""Writing a file so that a crash or a full disk leaves the old one whole."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

# On Windows a virus scanner or a viewer blocks a rename while it has the file open.
RENAME_WAITS = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` once the block has ended without an error."""
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb+") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def replace(source: Path, target: Path) -> None:
    for wait in RENAME_WAITS:
        try:
            source.replace(target)
        except PermissionError:
            time.sleep(wait)
        else:
            return
    source.replace(target)


@contextmanager
def scratch_file(folder: Path) -> Iterator[BinaryIO]:
    """A temporary file. On Windows, `tempfile` tries names for ever in an unwritable folder."""
    path = folder / f".{secrets.token_hex(8)}.scratch"
    file = path.open("xb+")
    try:
        with file:
            yield file
    finally:
        path.unlink(missing_ok=True)


def remove_partial_files(path: str | os.PathLike[str]) -> None:
    """Delete what writers of `path` left behind when they were killed."""
    target = Path(path).resolve()
    prefix = f".{target.name[:100]}."
    for partial in target.parent.glob(".*.partial"):
        if partial.name[: -len("01234567.partial")] == prefix:
            partial.unlink(missing_ok=True)

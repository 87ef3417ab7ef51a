"""Writing a file so that a crash or a full disk leaves the old one whole."""

import io
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

# On Windows a virus scanner or a viewer blocks a rename while it has the file open.
RENAME_WAITS = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0)


class _OwnWrites(io.BufferedRandom):
    """Given the descriptor, NumPy writes past Python, and on a full disk loses the end unseen."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` once the block has ended without an error."""
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with _OwnWrites(partial.open("xb+", buffering=0)) as file:
            yield file
            file.flush()
            os.fsync(file.raw.fileno())
        replace(partial, target)
    except OSError as error:
        if not error.errno or error.filename not in (None, str(partial)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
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

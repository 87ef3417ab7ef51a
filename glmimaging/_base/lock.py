"""Letting only one run at a time use a file."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock
from filelock import Timeout as InUse

__all__ = ["InUse", "exclusive"]


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold a lock on a hidden file beside `path`, or raise `InUse`. Death releases it."""
    target = path.resolve()
    marker = target.with_name(f".{target.name[:100]}.lock")
    with FileLock(marker, blocking=False):
        try:
            yield
        finally:
            with suppress(OSError):  # on Windows it is deleted on release
                marker.unlink()

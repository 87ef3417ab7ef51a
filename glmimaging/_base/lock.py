"""Letting only one run at a time use a file."""

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

# The system's locks belong to a process, so its threads are told apart here.
_HELD: set[Path] = set()
_GUARD = threading.Lock()


class InUse(Exception):
    pass


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold a lock on a hidden file beside `path`, or raise `InUse`.

    The system releases it if the process dies. Workers that were forked meanwhile do not inherit
    it, as they would one from `flock`, so they cannot keep a dead run's file locked.
    """
    target = path.resolve()
    marker = target.with_name(f".{target.name[:100]}.lock")
    with _GUARD:
        if marker in _HELD:
            raise InUse
        _HELD.add(marker)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with _locked(marker) as file:
            try:
                yield
            finally:
                if sys.platform == "win32":  # which cannot delete an open file
                    file.close()
                with suppress(OSError):
                    marker.unlink()
    finally:
        _HELD.discard(marker)


def _locked(marker: Path) -> BinaryIO:
    while True:
        file = marker.open("ab")
        try:
            _lock(file.fileno())
        except OSError as error:
            # Any other error is that of a file system without locks, where the run may still go on.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                file.close()
                raise InUse from None
        # The last holder may have deleted the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), marker.stat()):
                return file
        file.close()


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

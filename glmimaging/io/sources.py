"""Paths that may pick one array out of a file, as in ``scan.h5:exchange/data``."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path


def split(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file, and the name that follows it. A path that exists is taken whole, colons and all."""
    source = Path(source)
    text = str(source)
    if not os.path.lexists(source):
        for colon in range(len(text) - 2, len(source.drive), -1):
            if text[colon] == ":" and os.path.lexists(text[:colon]):
                return Path(text[:colon]), text[colon + 1 :].replace(os.sep, "/").strip("/")
    return source, None


def file_of(source: str | os.PathLike[str]) -> Path:
    return split(source)[0]


def exists(source: str | os.PathLike[str]) -> bool:
    return os.path.lexists(file_of(source))


def title(source: Path) -> str:
    """The source without the folders that lead to it."""
    file, name = split(source)
    return file.name if name is None else f"{file.name}:{name}"


def digest(source: Path) -> str | None:
    """Stands for all that is read from `source`. None if it cannot be: its reader will say why."""
    file, name = split(source)
    with suppress(OSError):
        if file.is_dir():
            inside = sorted(path for path in file.rglob("*") if path.is_file())
            parts = [f"{path.relative_to(file).as_posix()} {_hash(path)}" for path in inside]
        elif file.suffix.lower() in (".cfl", ".hdr"):
            parts = [_hash(path) for path in bart_pair(file)]
        else:
            parts = [_hash(file)]
        parts += [name] if name else []
        text = "\n".join(parts).encode(errors="backslashreplace")
        return parts[0] if len(parts) == 1 and file.is_file() else hashlib.sha256(text).hexdigest()
    return None


def bart_pair(path: Path) -> tuple[Path, Path]:
    """The values and the header, from the name of either."""

    def in_either_case(suffix: str) -> Path:
        spellings = [path.with_suffix(suffix), path.with_suffix(suffix.upper())]
        spellings = spellings[::-1] if path.suffix.isupper() else spellings
        return next(filter(Path.exists, spellings), spellings[0])

    return in_either_case(".cfl"), in_either_case(".hdr")


def _hash(path: Path) -> str:
    if not path.is_file():  # opening a pipe would wait for ever
        raise FileNotFoundError(path)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

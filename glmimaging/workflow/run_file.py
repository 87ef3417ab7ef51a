"""The hidden file in which a folder of results says which run wrote what, and how it went."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from glmimaging._base.atomic import atomic_write
from glmimaging.io import sources

NAME, VERSION = ".run.json", 2


@dataclass(frozen=True)
class RunFile:
    """`files` holds the digest of each file as it was written, and `summary` is None until then."""

    version: int = VERSION
    run: str | None = None
    samples_stated: int | None = None
    samples_drawn: int | None = None
    files: dict[str, str | None] = field(default_factory=dict)
    summary: dict[str, Any] | None = None

    def write(self, folder: Path) -> None:
        with atomic_write(folder / NAME) as file:
            file.write(json.dumps(asdict(self), indent=1).encode())


def read_run_file(folder: Path) -> RunFile:
    """One that is absent, damaged or of a later release vouches for nothing."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        stored = json.loads((folder / NAME).read_bytes())
        if stored["version"] == 1:
            stored = _from_version_1(stored, folder)
        if stored["version"] <= VERSION:
            return RunFile(**stored | {"files": dict(stored["files"])})
    return RunFile()


def _from_version_1(stored: dict[str, Any], folder: Path) -> dict[str, Any]:
    """It was written last and has no digests, so a file that is newer has been changed."""
    written, files = (folder / NAME).stat().st_mtime, dict[str, str | None]()
    for name in stored["files"]:
        path = folder / Path(name).name
        is_unchanged = path.exists() and path.stat().st_mtime <= written
        files[name] = sources.digest(path) if is_unchanged else None
    with suppress(OSError, ValueError, TypeError, KeyError):
        stored["samples_drawn"] = json.loads((folder / "report.json").read_bytes())["n_samples"]
    return stored | {"files": files}

"""The folder that receives the results of one input."""

import argparse
import hashlib
import json
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from glmimaging._base.atomic import atomic_write, replace, scratch_file
from glmimaging.io import sources

RECORD, VERSION = ".run.json", 1
_MAP_SUFFIXES = ("tif", "nii.gz", "fits", "mrc", "ome.tif", "ome.zarr", "png")
_RESULT_NAMES = (
    *(f"{name}.{suffix}" for name in ("mean", "std", "phase") for suffix in _MAP_SUFFIXES),
    *(f"report.{suffix}" for suffix in ("html", "png", "pdf", "json")),
)
_WITHOUT_EFFECT = {"run", "inputs", "out", "report", "force", "checkpoint", "scheduler", "strict"}


def run_fingerprint(source: Path, options: argparse.Namespace) -> str:
    """Stands for a run's flags and the content of its files."""
    # Flags that are not in use are left out, so that a later version may add some.
    settings = {
        flag: value
        for flag, value in vars(options).items()
        if flag not in _WITHOUT_EFFECT and value is not None and value is not False
    }
    text = json.dumps([source, settings], sort_keys=True, default=sources.digest)
    return hashlib.sha256(text.encode()).hexdigest()


def require_writable(folder: Path) -> None:
    """Fail before the work and not after it, and leave nothing behind."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise ValueError(f"--out cannot be written: {nearest} is a file, but must be a folder")
    try:
        with scratch_file(nearest):
            pass
    except OSError as error:
        raise ValueError(f"--out cannot be written: {nearest}: {error.strerror}") from error


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()


class ResultFolder:
    """Holds the results of one run, and a record of which run it was and whether it finished.

    ``fingerprint`` stands for the data and the settings of the run at hand, and ``reports`` names
    the reports that it is to write. ``former`` is what release 1 made of the same command.
    """

    def __init__(
        self, path: Path, fingerprint: str, reports: list[str], former: str | None = None
    ) -> None:
        self.path, self.reports = path, reports
        self._fingerprint, self._former = fingerprint, former

    def holds_this_run(self) -> bool:
        """Whether this same run has written here before, to the end or not."""
        record = self._record()
        is_from_release_1 = "passed" not in (record.get("summary") or {})
        known = (self._fingerprint, self._former if is_from_release_1 else None)
        return record.get("run", "") in known

    def files(self) -> list[str]:
        """What the last run has written here: its maps, then its reports."""
        return [name for name in _RESULT_NAMES if name in self._record().get("files", ())]

    def earlier_summary(self) -> dict[str, Any] | None:
        """The summary of this same run, if it has been finished here and its files remain."""
        if not self.holds_this_run():
            return None
        record = self._record()
        is_whole = all((self.path / name).exists() for name in record["files"] + self.reports)
        return record["summary"] if is_whole else None

    def claim(self, force: bool, inputs: Iterable[Path]) -> None:
        """Make sure, before the work is done, that results can and may be written."""
        require_writable(self.path)
        existing = self._existing()
        for path in inputs:
            if any(sources.file_of(path).samefile(self.path / name) for name in existing):
                raise ValueError(
                    f"the results would replace the input {path}; choose another --out"
                )
        is_unfinished = self.holds_this_run() and self.earlier_summary() is None
        if existing and not (force or is_unfinished):
            raise ValueError(
                f"{self.path} already holds results ({existing[0]}); "
                "pass --force to overwrite them, or choose another --out"
            )

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """An empty folder in which to write, so that a failure spares earlier results."""
        staging = self.path / f".staging-{secrets.token_hex(4)}"
        staging.mkdir(parents=True)
        try:
            yield staging
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def publish(self, staging: Path, summary: dict[str, Any], force: bool) -> None:
        """Put the staged files in the place of those of any earlier run."""
        if self._existing() and not (force or self.holds_this_run()):
            aside = staging.rename(self.path / staging.name.replace(".staging", "run"))
            raise ValueError(
                f"another run has written to {self.path} meanwhile, so these results are in {aside}"
            )
        staged = {path.name for path in staging.iterdir()}
        earlier = set(self._record().get("files", ())).intersection(self._existing())
        files = sorted(staged | earlier if self.holds_this_run() else staged)
        for name in earlier.difference(files):
            _remove(self.path / name)
        self._write_record(files, None)
        for name in staged:
            if (staging / name).is_dir() and (self.path / name).exists():
                _remove(self.path / name)  # renaming does not replace a folder
            replace(staging / name, self.path / name)
        self._write_record(files, summary)

    def _existing(self) -> list[str]:
        return [name for name in _RESULT_NAMES if (self.path / name).exists()]

    def _write_record(self, files: list[str], summary: dict[str, Any] | None) -> None:
        record = {"version": VERSION, "run": self._fingerprint, "files": files, "summary": summary}
        with atomic_write(self.path / RECORD) as file:
            file.write(json.dumps(record, indent=1).encode())

    def _record(self) -> dict[str, Any]:
        try:
            record = json.loads((self.path / RECORD).read_bytes())
        except (OSError, ValueError):
            return {}
        return record if isinstance(record, dict) and record.get("version") == VERSION else {}

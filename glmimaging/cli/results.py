"""The folder that receives the results of one input."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from glmimaging.atomic import atomic_write

RECORD, VERSION = ".run.json", 1
_STAGING = ".staging"
_RESULT_NAMES = (
    *(f"{name}.{suffix}" for name in ("mean", "std", "phase") for suffix in ("tif", "nii.gz")),
    *(f"report.{suffix}" for suffix in ("html", "png", "pdf", "json")),
)


class ResultFolder:
    """Holds the results of one run, and a record of which run it was and whether it finished.

    ``fingerprint`` stands for the data and the settings of the run at hand, and ``reports`` names
    the reports that it is to write.
    """

    def __init__(self, path: Path, fingerprint: str, reports: list[str]) -> None:
        self.path, self.reports, self._fingerprint = path, reports, fingerprint

    def holds_this_run(self) -> bool:
        """Whether this same run has written here before, to the end or not."""
        return self._record().get("run") == self._fingerprint

    def earlier_summary(self) -> dict[str, Any] | None:
        """The summary of this same run, if it has been finished here and its files remain."""
        if not self.holds_this_run():
            return None
        record = self._record()
        is_whole = all((self.path / name).is_file() for name in record["files"] + self.reports)
        return record["summary"] if is_whole else None

    def claim(self, force: bool) -> None:
        """Make sure, before the work is done, that results can and may be written."""
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file, but --out must be a folder")
        existing = [name for name in _RESULT_NAMES if (self.path / name).exists()]
        is_unfinished = self.holds_this_run() and self.earlier_summary() is None
        if existing and not (force or is_unfinished):
            raise ValueError(
                f"{self.path} already holds results ({existing[0]}); "
                "pass --force to overwrite them, or choose another --out"
            )
        with self.staging():
            pass

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """An empty folder in which to write, so that a failure spares earlier results."""
        staging = self.path / _STAGING
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        try:
            yield staging
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def publish(self, staging: Path, summary: dict[str, Any]) -> None:
        """Put the staged files in the place of those of any earlier run."""
        staged = {path.name for path in staging.iterdir()}
        listed = set(self._record().get("files", ())) & set(_RESULT_NAMES)
        earlier = {name for name in listed if (self.path / name).exists()}
        files = sorted(staged | earlier if self.holds_this_run() else staged)
        for name in earlier.difference(files):
            (self.path / name).unlink()
        self._write_record(files, None)
        for name in staged:
            (staging / name).replace(self.path / name)
        self._write_record(files, summary)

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

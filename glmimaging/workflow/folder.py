"""The folder that receives the results of one input.

Without `force`, a file is replaced or removed only if a run wrote it and it has not changed since.
"""

import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from glmimaging._base import voice
from glmimaging._base.atomic import replace, scratch_file
from glmimaging._base.lock import InUse, exclusive
from glmimaging.io import sources
from glmimaging.workflow.identity import Identity
from glmimaging.workflow.options import DEFAULT_SAMPLES
from glmimaging.workflow.run_file import VERSION, RunFile, read_run_file

_MAP_SUFFIXES = ("tif", "nii.gz", "fits", "mrc", "ome.tif", "ome.zarr", "png")
_MAPS = tuple(f"{name}.{suffix}" for name in ("mean", "std", "phase") for suffix in _MAP_SUFFIXES)
_STAGING = ".staging-"


def require_writable(folder: Path) -> None:
    """Fail before the work and not after it, and leave nothing behind."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    refusal = f"{voice.option('out')} cannot be written: {nearest}"
    if not nearest.is_dir():
        raise ValueError(f"{refusal} is a file, but must be a folder")
    try:
        with scratch_file(nearest):
            pass
    except OSError as error:
        raise ValueError(f"{refusal}: {error.strerror}") from error


class ResultFolder:
    """`path` as the run `identity` sees it. It writes the files `others` besides its maps."""

    def __init__(self, path: Path, identity: Identity, others: Iterable[str]) -> None:
        self.path, self._identity, self._others = path, identity, list(others)

    def holds_only_this_run(self) -> bool:
        """Whether this same run has written here before, and would replace nothing else."""
        record = read_run_file(self.path)
        in_the_way = self._existing([*_MAPS, *self._others])
        return self._is_this_run(record) and all(self._is_as_written(n, record) for n in in_the_way)

    def files(self) -> list[str]:
        """What the last run has written here."""
        return list(read_run_file(self.path).files)

    def earlier_summary(self) -> dict[str, Any] | None:
        """The summary of this same run, if it has been finished here and its files remain."""
        record = read_run_file(self.path)
        if not self._is_this_run(record) or self._wants_more_than(record):
            return None
        is_whole = all((self.path / name).exists() for name in record.files)
        return record.summary if is_whole and record.files.keys() >= set(self._others) else None

    def claim(self, force: bool, inputs: Iterable[Path]) -> None:
        """Make sure, before the work is done, that results can and may be written."""
        require_writable(self.path)
        record, other_place = read_run_file(self.path), f"choose another {voice.option('out')}"
        in_the_way = self._existing([*_MAPS, *self._others])
        existing = self._existing([*in_the_way, *record.files])
        for path in filter(sources.exists, inputs):
            file = sources.file_of(path).resolve()  # which may lie within a Zarr folder
            places = [place for place in (file, *file.parents) if place.exists()]
            if any(place.samefile(self.path / name) for place in places for name in existing):
                raise ValueError(f"the results would replace the input {path}; {other_place}")
        if force or not existing:
            return
        remedy = f"pass {voice.option('force', True)} to overwrite"
        if not self._is_this_run(record) or self.earlier_summary() is not None:
            raise ValueError(
                f"{self.path} already holds results ({existing[0]}); {remedy} them, or "
                + other_place
            )
        for name in (name for name in in_the_way if not self._is_as_written(name, record)):
            raise ValueError(
                f"{self.path / name} was not written by this run, or has been changed since; "
                f"{remedy} it, or {other_place}"
            )

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """An empty folder in which to write, so that a failure spares earlier results."""
        self._remove_abandoned_staging()
        holder = self.path / f"{_STAGING}{secrets.token_hex(4)}"
        try:
            with exclusive(holder / "files"):
                yield holder
        except OSError as error:
            named = Path(error.filename or holder).resolve()
            inside = (
                named.relative_to(holder.resolve()) if holder.resolve() in named.parents else ""
            )
            cause = f"cannot be written: {error.strerror or error}"
            raise OSError(error.errno, cause, str(self.path / inside)) from error
        finally:
            shutil.rmtree(holder, ignore_errors=True)

    def publish(self, staging: Path, summary: dict[str, Any], drawn: int, force: bool) -> None:
        """Put the staged files in the place of those of any earlier run."""
        staged = sorted(path.name for path in staging.iterdir() if not path.name.startswith("."))
        earlier = read_run_file(self.path)
        is_same = self._is_this_run(earlier)
        replaced = self._existing(staged)
        if not (force or all(is_same and self._is_as_written(n, earlier) for n in replaced)):
            aside = self.path / staging.name.replace(_STAGING, "run-")
            aside.mkdir()
            for name in staged:
                replace(staging / name, aside / name)
            raise ValueError(
                f"something else has written to {self.path} meanwhile, so these results are in "
                f"{aside}"
            )
        files = {name: sources.digest(staging / name) for name in staged}
        for name in self._existing(earlier.files.keys() - files.keys()):
            if is_same and files.get("mean.tif") == earlier.files.get("mean.tif"):
                files[name] = earlier.files[name]
            elif self._is_as_written(name, earlier):  # it would describe the earlier run
                _remove(self.path / name)
        identity = self._identity
        described = VERSION, identity.fingerprints.get(VERSION), identity.samples, drawn, files
        # With the old files gone first, a run that is killed here leaves only what it recorded.
        for name in replaced:
            _remove(self.path / name)
        RunFile(*described).write(self.path)
        for name in staged:
            replace(staging / name, self.path / name)
        RunFile(*described, summary).write(self.path)

    def _is_this_run(self, record: RunFile) -> bool:
        if record.run is None or record.run != self._identity.fingerprints.get(record.version):
            return False
        stated = self._identity.samples
        return (
            stated == record.samples_stated
            or record.samples_drawn in (None, stated or DEFAULT_SAMPLES)
            or self._wants_more_than(record)
        )

    def _wants_more_than(self, record: RunFile) -> bool:
        """Whether that run was shortened to save time, and more draws are now asked for."""
        drawn = record.samples_drawn or DEFAULT_SAMPLES
        was_shortened = record.samples_stated is None and drawn < DEFAULT_SAMPLES
        return was_shortened and (self._identity.samples or 0) > drawn

    def _is_as_written(self, name: str, record: RunFile) -> bool:
        digest = record.files.get(name)
        return digest is not None and digest == sources.digest(self.path / name)

    def _existing(self, names: Iterable[str]) -> list[str]:
        """A name in a run file that leads out of the folder is none of its results."""
        plain = (name for name in dict.fromkeys(names) if name == Path(name).name != "..")
        return [name for name in plain if name and (self.path / name).exists()]

    def _remove_abandoned_staging(self) -> None:
        """A run holds the lock on its own for as long as it lives."""
        for holder in filter(Path.is_dir, self.path.glob(f"{_STAGING}*")):
            with suppress(InUse, OSError):
                with exclusive(holder / "files"):
                    pass
                shutil.rmtree(holder)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()

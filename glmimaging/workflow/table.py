"""The table of a batch, with a row for each input."""

import itertools
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from glmimaging._base import errors, voice
from glmimaging._base.atomic import atomic_write
from glmimaging.io import sources
from glmimaging.io.writing import write_csv
from glmimaging.workflow.folder import require_writable

SUMMARY = "summary.csv"
COLUMNS = (
    *("file", "status", "folder", "converged", "sigma", "mean_std"),
    *("psnr", "gain", "ssim", "coverage_90", "seconds", "message"),
    *("passed", "model_fits", "misfit", "estimated_psnr", "error_ratio"),
)

Row = dict[str, Any]


def claim_summary(folder: Path, force: bool) -> None:
    """Bringing our own table up to date is expected; replacing someone else's is not."""
    require_writable(folder)
    with suppress(FileNotFoundError), (folder / SUMMARY).open("rb") as file:
        is_ours = re.search(rb"file\W.*status\W.*folder", file.readline(1000))
        if not (force or is_ours):
            raise ValueError(
                f"{folder / SUMMARY} exists and is another table; pass "
                f"{voice.option('force', True)} to write in its place"
            )


def write_table(path: Path, columns: Iterable[str], rows: Iterable[Row], digits: int = 6) -> None:
    """A table that has been edited since it was written is kept under another name."""
    if path.exists() and not _is_as_written(path):
        names = (path.with_stem(f"{path.stem}-edited-{n}") for n in itertools.count(1))
        aside = path.rename(next(name for name in names if not name.exists()))
        errors.warn(f"{path} may hold edits, so it is kept as {aside.name}", UserWarning)
    write_csv(path, list(columns), rows, digits)
    with atomic_write(_seal(path)) as file:
        file.write(str(sources.digest(path)).encode())


def remove_table(path: Path) -> None:
    """Unless it has been edited."""
    if _is_as_written(path):
        path.unlink()
        _seal(path).unlink()


def _seal(path: Path) -> Path:
    return path.with_name(f".{path.name}.sha256")


def _is_as_written(path: Path) -> bool:
    return _seal(path).exists() and _seal(path).read_text() == sources.digest(path)

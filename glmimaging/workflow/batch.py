"""Restoring many inputs, each into a folder of its own."""

import os
import re
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from dataclasses import replace
from pathlib import Path
from typing import Any

from glmimaging._base import errors, voice
from glmimaging.io.sources import title
from glmimaging.workflow import values
from glmimaging.workflow.cluster import connected
from glmimaging.workflow.identity import identity_of
from glmimaging.workflow.matching import batch_sources, matched_to, stem
from glmimaging.workflow.options import Options, checked_options
from glmimaging.workflow.regions import REGIONS, join_regions
from glmimaging.workflow.restore import restored
from glmimaging.workflow.table import (
    COLUMNS,
    SUMMARY,
    Row,
    claim_summary,
    remove_table,
    write_table,
)
from glmimaging.workflow.writing import folder_for

LONGEST_NAME = 80  # characters; a scene's name may be any text
# A run uses every core by itself, and Python's handling of warnings is one for the process.
_ONE_JOB_AT_A_TIME = threading.Lock()


def restore_batch(
    inputs: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    command: str = "denoise",
    *,
    out: str | os.PathLike[str],
    on_row: Callable[[Row, int, int], None] | None = None,
    **options: Any,
) -> list[Row]:
    """`restore` many files, as the command does when it is given several or a folder.

    Each gets a folder in `out`, and a row in ``summary.csv`` there. A file that fails does not stop
    the others, and one that an earlier call has finished is skipped.

    Parameters
    ----------
    inputs : path, or list of path
        Files, and folders of them.
    command, **options
        As in `restore`. An option that names a file may name a folder, in which each input finds
        the file that has its name. With `scheduler`, whole files go to the workers.
    out : path
    on_row : callable, optional
        Called with each row, its number and the number of rows, as they are finished. By default a
        row with a message gives a warning.

    Returns
    -------
    list of dict
        The rows of the table. "status" is "done", "skipped" or "failed".
    """
    with voice.speaking_to("restore"):
        checked = checked_options(command, options | {"out": out})
        if checked.out is None:
            raise ValueError("a batch needs out, a folder for its results")
        try:
            given = (
                inputs if isinstance(inputs, Iterable) and not isinstance(inputs, str) else [inputs]
            )
            paths = [values.path(each) for each in given]
        except ValueError as error:
            raise ValueError(f"each input of a batch {error}") from None
        with connected(checked.scheduler) as client:
            rows = _run(batch_sources(paths, checked), Path(out), checked, client, on_row or _warn)
    # A run that was recorded before there was a model check has not passed it.
    if checked.strict and (failed := [row["file"] for row in rows if not row.get("passed")]):
        raise RuntimeError(f"{len(failed)} did not pass their checks, the first being {failed[0]}")
    return rows


def _run(
    sources: list[Path], out: Path, options: Options, client: Any, on_row: Callable[..., None]
) -> list[Row]:
    names = dict(zip(sources, _folder_names(sources), strict=True))
    rows = {s: {"file": str(s), "status": "pending", "folder": name} for s, name in names.items()}
    jobs = {source: _job(source, out, name, options) for source, name in names.items()}
    claim_summary(out, options.force)
    try:
        for count, (source, outcome) in enumerate(_outcomes(jobs, client), 1):
            rows[source] |= outcome
            on_row(rows[source], count, len(rows))
    finally:
        write_table(out / SUMMARY, COLUMNS, rows.values())
        if options.measure is not None:
            join_regions(out, rows.values())
        elif options.force:  # it would describe results that have been replaced
            remove_table(out / REGIONS)
    return list(rows.values())


def _warn(row: Row, *_: int) -> None:
    if row.get("message") and row["status"] != "skipped":
        errors.warn(f"{row['file']} ({row['status']}): {row['message']}", UserWarning)


def _folder_names(sources: list[Path]) -> list[str]:
    """Each file's stem, or its name if that is taken, numbered if that is too."""
    stems = Counter(stem(source).casefold() for source in sources)
    names, taken = [], {SUMMARY, REGIONS, "", ".", ".."}
    for source in sources:
        whole = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "-", title(source))[:LONGEST_NAME].rstrip(". ")
        name = wanted = stem(source) if stems[stem(source).casefold()] == 1 else whole
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{wanted}-{number}"
        names.append(name)
        taken.add(name.casefold())
    return names


def _job(source: Path, out: Path, name: str, options: Options) -> tuple[Path, Options]:
    """With absolute paths for a cluster, whose workers have other working directories."""
    checkpoint = options.checkpoint and options.checkpoint / f"{name}.npz"
    own = replace(options, out=out / name, checkpoint=checkpoint, scheduler=None)
    if options.scheduler is None:
        return source, own
    paths: dict[str, Any] = {
        k: v.absolute() for k, v in own.stated().items() if isinstance(v, Path)
    }
    return source.absolute(), replace(own, **paths)


def _process(source: Path, options: Options, reader: voice.Voice) -> Row:
    """Run one job unless it is finished. What goes wrong with it is part of the row."""
    with _ONE_JOB_AT_A_TIME, voice.speaking_to(reader), warnings.catch_warnings(record=True) as met:
        try:
            options = matched_to(source, options)
            identity = identity_of(source, options)
            folder = folder_for(options, identity)
            if not options.force and (summary := folder.earlier_summary()):
                return summary | {"status": "skipped"}
            own = restored(source, options, identity).warnings
            texts = dict.fromkeys([*own, *(errors.one_line(each.message) for each in met)])
            return (folder.earlier_summary() or {}) | {"status": "done", "message": " ".join(texts)}
        except errors.USER_ERRORS as error:
            return {"status": "failed", "message": errors.one_line(error)}
        except Exception as error:  # one file's surprise must not cost the others their turn
            return {"status": "failed", "message": errors.one_line(repr(error))}


def _outcomes(jobs: dict[Path, tuple[Path, Options]], client: Any) -> Iterator[tuple[Path, Row]]:
    reader = voice.current()
    if client is None:
        yield from ((source, _process(*job, reader)) for source, job in jobs.items())
        return
    is_dask = not isinstance(client, futures.Executor)
    extra = {"pure": False} if is_dask else {}
    sent = {client.submit(_process, *job, reader, **extra): s for s, job in jobs.items()}
    if is_dask:
        from distributed import as_completed

        finished: Iterable[Any] = as_completed(sent, loop=client.loop)
    else:
        finished = futures.as_completed(sent)
    for future in finished:
        try:
            row = future.result()
        except Exception as error:  # such as a file that brings down every worker that tries it
            row = {"status": "failed", "message": errors.one_line(error)}
        yield sent[future], row
        if is_dask:
            future.release()  # or Dask would run it again on losing the worker that holds the row

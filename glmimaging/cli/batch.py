"""Running a command on many inputs."""

import argparse
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from glmimaging.cli import messages
from glmimaging.cli.companions import choose_companions, stem
from glmimaging.cli.inputs import batch_sources
from glmimaging.cli.job import NOT_PASSED, Job, describe, has_passed
from glmimaging.cli.results import require_writable
from glmimaging.io.sources import title
from glmimaging.io.writing import write_csv

SUMMARY = "summary.csv"
COLUMNS = (
    *("file", "status", "folder", "converged", "sigma", "mean_std"),
    *("psnr", "gain", "ssim", "coverage_90", "seconds", "message"),
    *("passed", "model_fits", "misfit", "estimated_psnr", "error_ratio"),
)

Row = dict[str, Any]

# A run uses every core by itself, and Python's handling of warnings is one for the process.
_ONE_JOB_AT_A_TIME = threading.Lock()


def run_batch(arguments: argparse.Namespace, client: Any) -> int:
    """Process every input, and write a row for each into the summary. Fail if any has failed."""
    sources = batch_sources(arguments)
    names = _folder_names(sources)
    rows = {
        source: {"file": str(source), "status": "pending", "folder": name}
        for source, name in zip(sources, names, strict=True)
    }
    jobs = {
        source: _job(source, name, arguments) for source, name in zip(sources, names, strict=True)
    }
    summary = arguments.out / SUMMARY
    _claim_summary(summary, arguments.force)
    outcomes = _run_here(jobs) if client is None else _run_on_cluster(jobs, client)
    try:
        for count, (source, outcome) in enumerate(outcomes, 1):
            rows[source] |= outcome
            _announce(f"[{count}/{len(rows)}]", rows[source])
    finally:
        write_csv(summary, COLUMNS, rows.values())
    statuses = Counter(row["status"] for row in rows.values())
    messages.tell(", ".join(f"{n} {status}" for status, n in statuses.items()) + f"; see {summary}")
    if statuses["failed"]:
        return 1
    return NOT_PASSED if arguments.strict and not all(map(has_passed, rows.values())) else 0


def _folder_names(sources: list[Path]) -> list[str]:
    """Each file's stem, or its name if that is taken, numbered if that is too."""
    stems = Counter(stem(source).casefold() for source in sources)
    names, taken = [], {SUMMARY, ".", ".."}
    for source in sources:
        whole = re.sub("[:/]", "-", title(source))
        name = wanted = stem(source) if stems[stem(source).casefold()] == 1 else whole
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{wanted}-{number}"
        names.append(name)
        taken.add(name.casefold())
    return names


def _job(source: Path, name: str, arguments: argparse.Namespace) -> Job:
    """With absolute paths, since a cluster's workers have other working directories."""
    options = argparse.Namespace(**vars(arguments))
    options.inputs, options.out = [source], arguments.out / name
    if arguments.checkpoint:
        options.checkpoint = arguments.checkpoint / f"{name}.npz"
    if arguments.scheduler:
        source = source.absolute()
        paths = {key: value for key, value in vars(options).items() if isinstance(value, Path)}
        vars(options).update({key: value.absolute() for key, value in paths.items()})
    return Job(source, options)


def _claim_summary(path: Path, force: bool) -> None:
    """Bringing our own table up to date is expected; replacing someone else's is not."""
    require_writable(path.parent)
    with suppress(FileNotFoundError), path.open("rb") as file:
        if not force and not re.search(rb"file\W+status\W+folder", file.readline(1000)):
            raise ValueError(f"{path} exists and is another table; pass --force to overwrite it")


def _process(job: Job) -> Row:
    """Run one job unless it is finished. What goes wrong with it is part of the row."""
    notes: list[str] = []
    with _ONE_JOB_AT_A_TIME, messages.warnings_sent_to(notes.append):
        try:
            choose_companions(job.source, job.options)
            if not job.options.force and (summary := job.results.earlier_summary()):
                return summary | {"status": "skipped"}
            return job.run(notes=notes) | {"status": "done"}
        except messages.USER_ERRORS as error:
            return {"status": "failed", "message": messages.one_line(error)}
        except Exception as error:  # one file's surprise must not cost the others their turn
            return {"status": "failed", "message": messages.one_line(repr(error))}


def _run_here(jobs: dict[Path, Job]) -> Iterator[tuple[Path, Row]]:
    for source, job in jobs.items():
        yield source, _process(job)


def _run_on_cluster(jobs: dict[Path, Job], client: Any) -> Iterator[tuple[Path, Row]]:
    from distributed import as_completed

    sources = {client.submit(_process, job, pure=False): source for source, job in jobs.items()}
    for future in as_completed(sources, loop=client.loop):
        try:
            row = future.result()
        except Exception as error:  # such as a file that brings down every worker that tries it
            row = {"status": "failed", "message": messages.one_line(error)}
        yield sources[future], row
        future.release()  # or Dask would run it again on losing the worker that holds the row


def _announce(position: str, row: Row) -> None:
    file, message = row["file"], row.get("message", "")
    if row["status"] == "failed":
        messages.fail(message if file in message else f"{file}: {message}")
    elif row["status"] == "skipped":
        messages.tell(f"{position} {file}: already finished{_earlier_verdict(row)}")
    else:
        messages.tell(f"{position} {file}: {describe(row)}")
        if message:
            messages.warn(f"{file}: {message}")


def _earlier_verdict(row: Row) -> str:
    if "passed" not in row:
        return ", but its model was not checked (--force runs it again)"
    return "" if row["passed"] else ", but it did not pass its checks"

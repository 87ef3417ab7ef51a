"""Measuring the regions of a run, and their tables for one input and for a batch."""

import csv
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glmimaging._base import errors, voice
from glmimaging._base.arrays import Shape
from glmimaging.io.writing import write_csv
from glmimaging.plan import Plan
from glmimaging.results.result import Samples, add_to_record
from glmimaging.workflow.options import Options
from glmimaging.workflow.table import Row, write_table

if TYPE_CHECKING:  # a run that measures nothing need not wait for these to load
    from glmimaging.measure import Request, Table

REGIONS = "regions.csv"
DIGITS = 12  # a large sum on an offset may have its error in the eighth
_TEXT = {"size_unit", "channel_name", "unit"}


def stated_regions(options: Options, shape: Shape, plan: Plan) -> "Request | None":
    if options.measure is None:
        return None
    from glmimaging.measure import requested

    background, name = "ring" if options.ring else None, voice.option("measure")
    return requested(options.measure, shape, plan, background=background, name=name)


def add_regions(result: Samples, request: "Request | None") -> None:
    """So that the result's files and reports have them."""
    if request is not None:
        from glmimaging.measure import measured

        add_to_record(result, regions=measured(result, request))


def write_regions(path: Path, table: "Table") -> None:
    cells = zip(*(column.tolist() for column in table.values()), strict=True)
    write_csv(path, list(table), (dict(zip(table, row, strict=True)) for row in cells), DIGITS)


def join_regions(out: Path, inputs: Iterable[Row]) -> None:
    """One table of those in the folders of the `inputs` that are finished."""
    rows = []
    for each in inputs:
        if each["status"] in ("done", "skipped"):
            path = out / each["folder"] / REGIONS
            with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
                table = csv.DictReader(file)
                if "label" in (table.fieldnames or ()):
                    rows += [{"file": each["file"], **_parsed(row)} for row in table]
                else:
                    cause = "it has been saved in another form, with no column of labels"
                    errors.warn(f"{path} is left out of {out / REGIONS}: {cause}", UserWarning)
    columns = dict.fromkeys(name for row in rows for name in row)
    write_table(out / REGIONS, columns or ["file"], rows, DIGITS)


def _parsed(row: dict[str, Any]) -> Row:
    """As text, a negative number would be written so that no spreadsheet calculates with it."""
    for name in row.keys() - _TEXT:
        with suppress(ValueError, AttributeError):
            row[name] = int(row[name]) if row[name].isdecimal() else float(row[name])
    return row

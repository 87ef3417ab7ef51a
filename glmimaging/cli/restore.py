"""One command for each inverse problem. Each passes its flags to `restore`, and prints."""

import argparse
from collections import Counter
from pathlib import Path
from typing import Any

from glmimaging.cli import Commands, flags, messages
from glmimaging.io.sources import title
from glmimaging.workflow.options import OPTIONS

NOT_PASSED = 3  # the exit status with --strict
_COMMANDS = {
    "denoise": ("remove noise", "the noisy image"),
    "inpaint": ("fill in missing pixels", "the image with gaps"),
    "deblur": ("undo a known blur", "the blurred image"),
    "super-resolve": ("increase the resolution", "the small image"),
    "mri": ("reconstruct from k-space", "complex k-space"),
    "tomography": ("reconstruct from a sinogram", "the projections"),
    "dct-inpaint": (
        "recover an image from some of its DCT coefficients",
        "DCT-II coefficients, or a picture to measure",
    ),
}


def add_parser(commands: Commands) -> None:
    for name, (purpose, data) in _COMMANDS.items():
        parser = commands.add_parser(name, help=purpose, description=f"{name}: {purpose}.")
        parser.add_argument(
            "inputs", nargs="+", type=Path, metavar="IN", help=f"{data}; or many, or a folder"
        )
        flags.add_flags(parser, name, OPTIONS)
        parser.set_defaults(run=run, command=name, out=Path("out"))


def run(arguments: argparse.Namespace) -> int:
    first, *others = arguments.inputs
    # Loading the libraries takes a moment, and a first run also compiles its kernels.
    messages.tell(f"Restoring {title(first) or first}{f' and {len(others)} more' * bool(others)}.")
    from glmimaging.workflow.matching import is_batch

    work = run_batch if is_batch(arguments.inputs, bool(arguments.volume)) else run_alone
    return work(arguments.inputs, arguments.command, flags.keywords(arguments), arguments.strict)


def run_alone(inputs: list[Any], command: str, options: dict[str, Any], strict: bool) -> int:
    from glmimaging.workflow.inputs import title_of
    from glmimaging.workflow.restore import restore
    from glmimaging.workflow.run_file import read_run_file

    restore(inputs[0], command, **options)
    written = read_run_file(options["out"])
    summary = written.summary or {}
    messages.tell_outcome(str(title_of(inputs[0])), summary)
    messages.tell(f"Wrote {', '.join(written.files)} to {options['out']}")
    return NOT_PASSED if strict and not summary["passed"] else 0


def run_batch(inputs: list[Path], command: str, options: dict[str, Any], strict: bool) -> int:
    from glmimaging.workflow.batch import restore_batch
    from glmimaging.workflow.table import SUMMARY

    rows = restore_batch(inputs, command, **options, on_row=messages.tell_row)
    statuses = Counter(row["status"] for row in rows)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.items())
    messages.tell(f"{counts}; see {options['out'] / SUMMARY}")
    if statuses["failed"]:
        return 1
    return NOT_PASSED if strict and not all(row.get("passed") for row in rows) else 0

"""The ``glmimaging`` command.

A command is a module with ``add_parser(commands)``, which adds its subparser and sets ``run``: a
function from the parsed arguments to the exit status. It imports what is heavy inside ``run``.
"""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn, TypeAlias

from glmimaging._base import errors, voice
from glmimaging.cli import messages
from glmimaging.version import __version__

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"  # noqa: SLF001

_COMMAND_MODULES = ("demo", "restore", "fit", "doctor")
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation in someone's script would break when a flag that starts alike is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"glmimaging: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    parser: argparse.ArgumentParser = _Parser(
        prog="glmimaging", description="Restore an image and see how sure each pixel is."
    )
    parser.add_argument("--version", action="version", version=f"glmimaging {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMAND_MODULES:
        importlib.import_module(f"{__name__}.{name}").add_parser(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and give its exit status. Faults of the input end in one line on stderr."""
    arguments = build_parser().parse_args(argv)
    try:
        with voice.speaking_to("command"), messages.printed():
            return arguments.run(arguments) or 0
    except KeyboardInterrupt as interruption:
        messages.fail("; ".join(["interrupted", *getattr(interruption, "__notes__", ())]))
        return _INTERRUPTED
    except errors.USER_ERRORS as error:
        messages.fail(errors.one_line(error))
        return 1


def run_process() -> NoReturn:
    """`main` in a process of its own, whose threads and garbage collector it may therefore set."""
    # Idle threads of PyTorch and BLAS would spin, for an eighth of a short run's processor time.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    # PyTorch then takes huge pages, as NumPy does. Small ones are slow to fault in.
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    # Imports make millions of objects that stay, and every full collection would visit them all.
    gc.set_threshold(100_000, 20, 20)
    status = main()
    gc.freeze()
    sys.exit(status)

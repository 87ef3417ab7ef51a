"""The ``glmimaging`` command.

A command is a module with ``add_parser(commands)``, which adds its subparser and sets ``run``: a
function from the parsed arguments to the exit status. It imports what is heavy inside ``run``.
"""

import argparse
import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn, TypeAlias

from glmimaging.version import __version__

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

_COMMAND_MODULES: list[str] = [
]
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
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
        with warnings.catch_warnings():
            return arguments.run(arguments) or 0
    except KeyboardInterrupt:
        return _INTERRUPTED
    except (ValueError, OSError, MemoryError) as error:
        print(f"glmimaging: error: {error}", file=sys.stderr)
        return 1

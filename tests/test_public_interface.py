"""What is public is kept for good.

public_interface.txt lists it. Add a line for a new name or flag. Change a line only to add an
optional argument at the end, and never remove one.
"""

import argparse
from pathlib import Path

from docs import build_reference
from glmimaging.cli import build_parser

PINNED = Path(__file__).with_name("public_interface.txt")


def interface():
    for name, value in build_reference.public_objects():
        yield name + build_reference.signature(value)
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            if not isinstance(action, argparse._HelpAction):
                yield f"$ glmimaging {command} {' '.join(action.option_strings) or action.dest}"


def test_names_signatures_and_flags_are_the_pinned_ones():
    assert sorted(interface()) == sorted(PINNED.read_text(encoding="utf-8").splitlines())


def test_the_reference_is_current():
    assert build_reference.PAGE.read_text(encoding="utf-8") == build_reference.page(), "make docs"

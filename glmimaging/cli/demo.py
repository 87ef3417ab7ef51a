"""The ``demo`` command."""

import argparse
from pathlib import Path

from glmimaging.cli import Commands, flags, messages
from glmimaging.cli.restore import run_alone

_SIGMA = 25
_WINDOW = (slice(60, 316), slice(130, 386))


def add_parser(commands: Commands) -> None:
    purpose = "add noise to a photograph, remove it, and write a report"
    parser = commands.add_parser("demo", help=purpose, description=f"demo: {purpose}.")
    flags.add_flags(parser, "denoise", ("out", "report", "force", "strict"))
    parser.set_defaults(run=run, out=Path("out/demo"))


def run(arguments: argparse.Namespace) -> int:
    messages.tell(f"Denoising scikit-image's camera photograph, with noise of sigma {_SIGMA}.")
    from skimage import data

    from glmimaging.image import Image
    from glmimaging.workflow.restore import may_replace

    source = Image(data.camera()[_WINDOW], name="camera.png")
    options = {"simulate": True, "sigma": _SIGMA, **flags.keywords(arguments)}
    # The demo may be run again and again: it replaces its own results, and no others.
    options["force"] = arguments.force or may_replace(source, "denoise", options)
    return run_alone([source], "denoise", options, arguments.strict)

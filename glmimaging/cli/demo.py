"""The ``demo`` command."""

import argparse
import tempfile
from pathlib import Path

from glmimaging.cli import Commands, build_parser, flags, messages

_SIGMA = 25
_WINDOW = (slice(60, 316), slice(130, 386))


def add_parser(commands: Commands) -> None:
    purpose = "add noise to a photograph, remove it, and write a report"
    parser = commands.add_parser("demo", help=purpose, description=f"demo: {purpose}.")
    flags.add_output_flags(parser, default_out=Path("out/demo"))
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from PIL import Image
    from skimage import data

    from glmimaging.cli.choices import settle_defaults
    from glmimaging.cli.job import Job, run_alone

    messages.tell(f"Denoising scikit-image's camera photograph, with noise of sigma {_SIGMA}.")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "camera.png")
        Image.fromarray(data.camera()[_WINDOW]).save(source)
        options = build_parser().parse_args(
            ["denoise", str(source), "--simulate", "--sigma", str(_SIGMA)]
        )
        vars(options).update(vars(arguments))
        settle_defaults(options)
        job = Job(source, options)
        # The demo may be run again and again: it replaces its own results, and no others.
        options.force = options.force or job.results.holds_this_run()
        return run_alone(job, None)

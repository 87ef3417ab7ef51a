"""Which files a batch works on."""

import argparse
from pathlib import Path

from glmimaging.cli.companions import companions
from glmimaging.io.images import find_images


def batch_sources(arguments: argparse.Namespace) -> list[Path]:
    return _without_companions(find_images(arguments.inputs), arguments)


def _without_companions(sources: list[Path], arguments: argparse.Namespace) -> list[Path]:
    """A mask or a kernel that lies among the images is not one of them."""
    skipped = {path.resolve() for path in companions(arguments).values()}
    skipped -= {path.resolve() for path in arguments.inputs}
    return [source for source in sources if source.resolve() not in skipped]

"""Which files a command works on."""

import argparse
from pathlib import Path

from glmimaging.cli.companions import companions
from glmimaging.io import sources
from glmimaging.io.folders import find_images, holds_many


def is_batch(arguments: argparse.Namespace) -> bool:
    first, *others = arguments.inputs
    return bool(others) or (holds_many(first) and not arguments.volume)


def batch_sources(arguments: argparse.Namespace) -> list[Path]:
    """A mask, a kernel or the results that lie among the images are not images."""
    if arguments.volume:
        return list(dict.fromkeys(arguments.inputs))
    others = [*companions(arguments).values(), arguments.out]
    others += [getattr(arguments, flag, None) for flag in ("prior", "checkpoint")]
    # A file whose array is named may hold an image beside it, if the inputs name that too.
    picks_arrays = any(sources.split(source)[1] for source in arguments.inputs)
    paths = [path for path in others if isinstance(path, Path)]
    leaving_out = {(path if picks_arrays else sources.file_of(path)).resolve() for path in paths}
    return find_images(arguments.inputs, leaving_out=leaving_out)

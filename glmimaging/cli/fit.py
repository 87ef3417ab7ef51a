"""The ``fit`` command."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from glmimaging.cli import Commands, flags, messages

if TYPE_CHECKING:
    import numpy as np

    from glmimaging.io.record import ImageFile


def add_parser(commands: Commands) -> None:
    purpose = "learn a prior from clean images, for --prior"
    parser = commands.add_parser("fit", help=purpose, description=f"fit: {purpose}.")
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="FOLDER", help="folders of images, or image files")
    add(
        "--out",
        type=Path,
        default=Path("prior.json"),
        metavar="FILE",
        help="where to write the prior (default: prior.json)",
    )
    add(
        "--prior",
        type=flags._prior,
        default="gmm",
        help=f"{', '.join(flags.PRIORS)}, or a prior's file to start from (default: gmm)",
    )
    add(
        "--data-range",
        type=flags.positive_number,
        metavar="SPAN",
        help="span of a full-contrast image (default: 1 for floats, the type's for integers)",
    )
    add("--channel-axis", type=int, metavar="AXIS", help="the axis of an array that holds colours")
    add(
        "--spacing",
        type=lambda text: tuple(map(flags.positive_number, text.split(","))),
        metavar="Z,Y,X",
        help="size of a voxel along each axis (default: as the first file states)",
    )
    add("--grey", action="store_true", help="convert colour to grey, not each channel to an image")
    add(
        "--steps",
        type=flags.whole_number(1),
        default=1000,
        metavar="N",
        help="gradient steps (default: 1000)",
    )
    add("--seed", type=flags.whole_number(0), default=0, metavar="N", help="(default: 0)")
    add("--force", action="store_true", help="overwrite an existing file")
    parser.set_defaults(run=run, strength=None)


def run(arguments: argparse.Namespace) -> int:
    from glmimaging.cli import setup
    from glmimaging.io.images import find_images

    _require_writable(arguments.out, arguments.force)
    files = find_images(arguments.inputs)
    # The same spacing as a restoring command will give the prior for such a file.
    start = setup._prior(arguments, _read(files[0], arguments).geometry)
    prior = start.fit(_read_all(files, arguments), steps=arguments.steps, seed=arguments.seed)
    prior.save(arguments.out)
    count = f"{len(files)} file{'s' * (len(files) > 1)}"
    messages.tell(
        f"Learned a {type(prior).__name__} from {count}. Use it as --prior {arguments.out}"
    )
    return 0


def _require_writable(out: Path, force: bool) -> None:
    """Fail before the learning, not after it."""
    import tempfile

    if out.is_dir():
        raise ValueError(f"--out must name a file, but {out} is a folder")
    if out.exists() and not force:
        raise ValueError(f"{out} exists; pass --force to overwrite it")
    folder = next(parent for parent in out.resolve().parents if parent.exists())
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"{out} cannot be written: {error.strerror}") from error


def _read(file: Path, arguments: argparse.Namespace) -> "ImageFile":
    from glmimaging.io.images import read_image

    image = read_image(file)
    if arguments.channel_axis is not None and image.channel_axis is None:
        image = image.with_channels_on(arguments.channel_axis)
    return image.grey() if arguments.grey else image


def _read_all(files: list[Path], arguments: argparse.Namespace) -> Iterator["np.ndarray"]:
    """Each channel of each file, in units of its own data range, since depths may differ."""
    import numpy as np

    from glmimaging import validation

    axes = None
    for file in files:
        image = _read(file, arguments)
        validation.require_finite(str(file), validation.numeric_array(str(file), image.data))
        data = image.data / (arguments.data_range or image.span)
        channels = data[None] if image.channel_axis is None else np.moveaxis(data, -1, 0)
        axes = axes or channels.ndim - 1
        if channels.ndim - 1 != axes:
            raise ValueError(f"{file} has {channels.ndim - 1} axes, but {files[0]} has {axes}")
        yield from channels

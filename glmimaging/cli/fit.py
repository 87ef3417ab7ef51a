"""The ``fit`` command."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glmimaging._base import limits
from glmimaging.cli import Commands, flags, messages

if TYPE_CHECKING:
    import numpy as np

    from glmimaging.image import Image
    from glmimaging.priors import Prior


def add_parser(commands: Commands) -> None:
    purpose = "learn a prior from images, for --prior"
    parser = commands.add_parser("fit", help=purpose, description=f"fit: {purpose}.")
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="IN",
        help="images, or folders of them; clean ones unless --noise-std is given",
    )
    add(
        "--out",
        type=Path,
        default=Path("prior.json"),
        metavar="FILE",
        help="where to write the prior (default: prior.json)",
    )
    add(
        "--prior",
        type=flags.prior_name_or_file,
        default="gmm",
        help=f"{', '.join(flags.PRIORS)}, or a prior's file to start from (default: gmm)",
    )
    add(
        "--noise-std",
        type=lambda text: text if text == "auto" else flags.positive_number(text),
        metavar="S",
        help="for --prior patch: the standard deviation of white noise in the images, or auto",
    )
    add(
        "--steps",
        type=flags.whole_number(1, limits.FIT_STEPS),
        default=1000,
        metavar="N",
        help="gradient steps (default: 1000)",
    )
    add(
        "--seed",
        type=flags.whole_number(0),
        default=0,
        metavar="N",
        help="random seed (default: 0)",
    )
    add("--force", action="store_true", help="overwrite an existing file")
    flags.add_reading_flags(parser)
    parser.set_defaults(run=run, strength=None)


def run(arguments: argparse.Namespace) -> int:
    from glmimaging.cli.prior import chosen_prior
    from glmimaging.cli.reading import read_input
    from glmimaging.cli.results import require_writable
    from glmimaging.io.folders import find_images

    if arguments.out.is_dir():
        raise ValueError(f"--out must name a file, but {arguments.out} is a folder")
    if arguments.out.exists() and not arguments.force:
        raise ValueError(f"{arguments.out} exists; pass --force to overwrite it")
    require_writable(arguments.out.parent)
    files = arguments.inputs
    if not arguments.volume:
        files = find_images(files, leaving_out={arguments.out.resolve()})
    first = read_input(files[0], arguments)
    # The same spacing as a restoring command will give the prior for such a file.
    start = chosen_prior(arguments, first.geometry)
    options = _patch_options(start, first, arguments)
    prior = start.fit(
        _read_all(files, arguments, keeps_colour="channel_axis" in options),
        **options,
        data_range=arguments.data_range,
        steps=arguments.steps,
        seed=arguments.seed,
    )
    prior.save(arguments.out)
    count = f"{len(files)} file{'s' * (len(files) > 1)}"
    messages.tell(
        f"Learned a {type(prior).__name__} from {count}. Use it as --prior {arguments.out}"
    )
    return 0


def _patch_options(start: "Prior", first: "Image", arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `fit` that only a prior on patches has a use for."""
    from glmimaging.priors import PatchMixturePrior

    noise = arguments.noise_std
    if not isinstance(start, PatchMixturePrior):
        if noise is not None:
            raise ValueError(
                "--noise-std needs --prior patch; other priors learn from clean images"
            )
        return {}
    if isinstance(noise, float) and first.data_range is not None and arguments.data_range is None:
        noise /= first.span  # as `_read_all` divides the images
    is_colour = first.is_colour and not arguments.grey
    return {"noise_std": noise} | ({"channel_axis": 0} if is_colour else {})


def _read_all(
    files: list[Path], arguments: argparse.Namespace, keeps_colour: bool
) -> Iterator["np.ndarray"]:
    """Each channel and frame, divided by any span that its file states and its type does not."""
    import numpy as np

    from glmimaging._base import validation
    from glmimaging.cli.reading import read_input

    axes = None
    for file in files:
        image = read_input(file, arguments)
        image = (image.grey() if arguments.grey else image).folded()
        validation.require_finite(str(file), validation.numeric_array(str(file), image.data))
        has_own_span = image.data_range is not None and arguments.data_range is None
        data = image.data / image.span if has_own_span else image.data
        channels = data[None] if image.channel_axis is None else np.moveaxis(data, -1, 0)
        axes = axes or channels.ndim - 1
        if channels.ndim - 1 != axes:
            raise ValueError(f"{file} has {channels.ndim - 1} axes, but {files[0]} has {axes}")
        yield from [channels] if keeps_colour else channels

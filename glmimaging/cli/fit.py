"""The ``fit`` command."""

import argparse
from pathlib import Path

from glmimaging._base import limits
from glmimaging.cli import Commands, flags, messages
from glmimaging.workflow import values

_SHARED = ("channel_axis", "axes", "volume", "spacing", "grey", "seed")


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
        type=flags.typed(values.prior),
        default="gmm",
        help=f"{', '.join(values.PRIORS)}, or a prior's file to start from (default: gmm)",
    )
    add(
        "--noise-std",
        type=flags.typed(values.or_word("auto", values.positive)),
        metavar="S",
        help="for patch and network: the level of white noise in the images, or auto",
    )
    add(
        "--steps",
        type=flags.typed(values.whole(1, limits.FIT_STEPS)),
        default=1000,
        metavar="N",
        help="gradient steps (default: 1000)",
    )
    add(
        "--data-range",
        type=flags.typed(values.positive),
        metavar="SPAN",
        help="of a full-contrast image (default: as the file or its type implies)",
    )
    add("--force", action="store_true", help="overwrite an existing file")
    flags.add_flags(parser, "denoise", _SHARED)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from glmimaging.workflow.fitting import fit_prior

    own = {"noise_std": arguments.noise_std, "steps": arguments.steps}
    prior, files = fit_prior(arguments.inputs, **own, **flags.keywords(arguments))
    count = f"{len(files)} file{'s' * (len(files) > 1)}"
    messages.tell(f"Learned {prior.describe()} from {count}. Use it as --prior {arguments.out}")
    return 0

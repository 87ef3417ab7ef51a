"""One command for each inverse problem."""

import argparse
import re
from pathlib import Path

from glmimaging.cli import Commands, flags

_BOUNDARIES = ("unknown", "circular", "reflect", "mirror", "nearest", "constant")
_KERNEL_FORMS = "gaussian:STD, disk:RADIUS or motion:LENGTH[:ANGLE]"


def add_parser(commands: Commands) -> None:
    _add(commands, "denoise", "remove noise", "the noisy image")

    own = _add(commands, "inpaint", "fill in missing pixels", "the image with gaps")
    either = own.add_mutually_exclusive_group()
    _add_mask(either, default="where the input is not NaN")
    either.add_argument("--holes", type=Path, metavar="FILE", help="a mask white where missing")

    own = _add(commands, "deblur", "undo a known blur", "the blurred image")
    _add_blur(own, required=True, role="the blur")

    own = _add(commands, "super-resolve", "increase the resolution", "the small image")
    own.add_argument("--factor", type=flags.whole_number(1), required=True, help="of enlargement")
    _add_blur(own, required=False, role="the blur before decimation, if not a mean over blocks")

    own = _add(commands, "mri", "reconstruct from k-space", "centred complex k-space, coils first")
    _add_mask(own, default="where the input is neither zero nor NaN")
    own.add_argument("--coil-maps", type=Path, metavar="FILE", help="sensitivities, coils first")
    own.add_argument("--complex", action="store_true", help="the image has a phase")

    own = _add(commands, "tomography", "reconstruct from a sinogram", "a column for each angle")
    own.add_argument(
        "--angles",
        type=_count_or_file,
        help="a file of degrees, or how many are spread evenly over 180 (default: all columns)",
    )
    own.add_argument(
        "--no-circle",
        dest="circle",
        action="store_false",
        help="the detector covers the image's diagonal, not only its inscribed circle",
    )

    purpose = "recover an image from some of its DCT coefficients"
    own = _add(commands, "dct-inpaint", purpose, "DCT-II coefficients, or a picture to measure")
    _add_mask(own, default="where the input is not NaN")


def _add_mask(group: "argparse._ArgumentGroup", default: str) -> None:
    group.add_argument(
        "--mask", type=Path, metavar="FILE", help=f"white where observed (default: {default})"
    )


def _add_blur(group: "argparse._ArgumentGroup", *, required: bool, role: str) -> None:
    group.add_argument(
        "--kernel", type=_kernel, required=required, help=f"{role}: a file, {_KERNEL_FORMS}"
    )
    group.add_argument(
        "--boundary",
        choices=_BOUNDARIES,
        default="unknown",
        help="what lies beyond the frame (default: unknown, as in a photograph)",
    )


def _kernel(text: str) -> Path | tuple[str, list[float]]:
    if re.fullmatch(r"(gaussian|disk|motion):\d*\.?\d+|motion:\d*\.?\d+:-?\d*\.?\d+", text):
        name, size, *angle = text.split(":")
        return name, [flags.positive_number(size), *map(float, angle)]
    if not Path(text).exists():
        raise argparse.ArgumentTypeError(f"must be an existing file, {_KERNEL_FORMS}; got {text!r}")
    return Path(text)


def _count_or_file(text: str) -> int | Path:
    if text.isdecimal():
        return flags.whole_number(1)(text)
    if not Path(text).exists():
        raise argparse.ArgumentTypeError(f"must be a count or an existing file; got {text!r}")
    return Path(text)


def _add(commands: Commands, name: str, purpose: str, data: str) -> "argparse._ArgumentGroup":
    """Add a command with the shared flags, and give the group for its own."""
    parser = commands.add_parser(name, help=purpose, description=f"{name}: {purpose}.")
    parser.add_argument(
        "inputs", nargs="+", type=Path, metavar="IN", help=f"{data}; or many, or a folder"
    )
    measurement = parser.add_argument_group("measurement")
    flags.add_model_flags(parser, infers_sigma=name == "denoise")
    flags.add_reading_flags(parser)
    flags.add_scoring_flags(parser)
    flags.add_sampling_flags(parser)
    flags.add_output_flags(parser, default_out=Path("out"))
    parser.set_defaults(run=run, problem=name)
    return measurement


def run(arguments: argparse.Namespace) -> int:
    from glmimaging.cli.batch import run_batch
    from glmimaging.cli.cluster import connected
    from glmimaging.cli.companions import choose_companions, stem
    from glmimaging.cli.job import Job, run_alone

    if arguments.simulate and arguments.ground_truth:
        raise ValueError("with --simulate the input is the ground truth; leave out --ground-truth")
    first, *others = arguments.inputs
    with connected(arguments.scheduler) as client:
        if others or first.is_dir():
            return run_batch(arguments, client)
        # A batch's flags hold too when its pattern matches only one file.
        choose_companions(first, arguments)
        if arguments.checkpoint and arguments.checkpoint.is_dir():
            arguments.checkpoint /= f"{stem(first)}.npz"
        return run_alone(Job(first, arguments), client)

"""One command for each inverse problem."""

import argparse
import re
from pathlib import Path

from glmimaging._base import limits
from glmimaging.cli import Commands, flags
from glmimaging.io import sources

_BOUNDARIES = ("unknown", "circular", "reflect", "mirror", "nearest", "constant")
_NUMBER = r"\d*\.?\d+(e[-+]?\d+)?"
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
    own.add_argument(
        "--factor",
        type=flags.whole_number(1, limits.FACTOR),
        required=True,
        help=f"of enlargement, at most {limits.FACTOR}",
    )
    _add_blur(own, required=False, role="the blur before decimation, if not a mean over blocks")

    _add_mri(_add(commands, "mri", "reconstruct from k-space", "complex k-space"))
    _add_tomography(_add(commands, "tomography", "reconstruct from a sinogram", "the projections"))

    purpose = "recover an image from some of its DCT coefficients"
    own = _add(commands, "dct-inpaint", purpose, "DCT-II coefficients, or a picture to measure")
    _add_mask(own, default="where the input is not NaN")


def _add_mri(group: "argparse._ArgumentGroup") -> None:
    add = group.add_argument
    _add_mask(group, default="where the input is neither zero nor NaN")
    add("--coil-maps", type=Path, metavar="FILE", help="sensitivities, coils first")
    add("--complex", action="store_true", help="the image has a phase")
    _add_prepare(group, "centre k-space, whiten the coils and estimate their maps")
    add("--coil-axis", type=_axis_or_none, metavar="AXIS", help="or none; implies --prepare")


def _add_tomography(group: "argparse._ArgumentGroup") -> None:
    add = group.add_argument
    add(
        "--angles",
        type=_count_or_file,
        help=f"a file of degrees, or how many (at most {limits.ANGLES}) are spread evenly over "
        "180, or 360 for a fan (default: the file's own, or one for each view)",
    )
    add(
        "--no-circle",
        dest="circle",
        action="store_false",
        help="the detector covers the image's diagonal, not only its inscribed circle",
    )
    add(
        "--layout",
        metavar="AXES",
        help="such as angles,slices,detectors (default: found, or with --sigma detectors,angles)",
    )
    add(
        "--rotation-axis",
        type=float,
        metavar="DETECTOR",
        help="where the axis falls, counted from 0 (default: found, or with --sigma the middle)",
    )
    add(
        "--source-distance",
        type=flags.positive_number,
        metavar="PIXELS",
        help="for a fan beam: from the source to the flat detector, in detector pixels",
    )
    _add_prepare(group, "find the layout, the axis and how the noise varies")
    implied, size = "; implies --prepare", flags.whole_number(1, limits.DETECTORS)
    add("--flats", type=Path, metavar="FILE", help=f"counts with no object{implied}")
    add("--darks", type=Path, metavar="FILE", help=f"counts with no beam{implied}")
    add("--bin", type=size, metavar="N", help=f"average so many detectors{implied}")
    add("--size", type=size, metavar="N", help=f"the image's side, which sets --bin{implied}")


def _add_prepare(group: "argparse._ArgumentGroup", steps: str) -> None:
    group.add_argument("--prepare", action="store_true", help=f"{steps} (default with no --sigma)")


def _axis_or_none(text: str) -> int | str:
    if text != "none" and not re.fullmatch(r"-?\d", text):
        raise argparse.ArgumentTypeError(f"must be an axis such as 0, or none; got {text!r}")
    return text if text == "none" else int(text)


def _add_mask(group: "argparse._ArgumentGroup", default: str) -> None:
    group.add_argument(
        "--mask", type=Path, metavar="FILE", help=f"white where observed (default: {default})"
    )


def _add_blur(group: "argparse._ArgumentGroup", *, required: bool, role: str) -> None:
    group.add_argument(
        "--kernel", type=_kernel, required=required, help=f"{role}: a file, {_KERNEL_FORMS}"
    )
    group.add_argument(
        "--prepare-psf",
        action="store_true",
        help="remove the kernel file's offset, centre it and crop it (default with no --sigma)",
    )
    group.add_argument(
        "--boundary",
        choices=_BOUNDARIES,
        default=flags.UnstatedWord("unknown"),
        help="what lies beyond the frame (default: unknown, as in a photograph)",
    )


def _kernel(text: str) -> Path | tuple[str, list[float]]:
    if re.fullmatch(rf"(gaussian|disk|motion):{_NUMBER}|motion:{_NUMBER}:-?{_NUMBER}", text):
        name, size, *angle = text.split(":")
        return name, [flags.positive_number(size), *map(float, angle)]
    if not sources.exists(text):
        raise argparse.ArgumentTypeError(f"must be an existing file, {_KERNEL_FORMS}; got {text!r}")
    return Path(text)


def _count_or_file(text: str) -> int | Path:
    if text.isdecimal():
        return flags.whole_number(1, limits.ANGLES)(text)
    if not sources.exists(text):
        raise argparse.ArgumentTypeError(f"must be a count or an existing file; got {text!r}")
    return Path(text)


def _add(commands: Commands, name: str, purpose: str, data: str) -> "argparse._ArgumentGroup":
    """Add a command with the shared flags, and give the group for its own."""
    parser = commands.add_parser(name, help=purpose, description=f"{name}: {purpose}.")
    parser.add_argument(
        "inputs", nargs="+", type=Path, metavar="IN", help=f"{data}; or many, or a folder"
    )
    measurement = parser.add_argument_group("measurement")
    flags.add_model_flags(parser)
    flags.add_reading_flags(parser, finds_range=True)
    flags.add_scoring_flags(parser)
    flags.add_sampling_flags(parser)
    flags.add_output_flags(parser, default_out=Path("out"))
    parser.set_defaults(run=run, problem=name)
    return measurement


def run(arguments: argparse.Namespace) -> int:
    from glmimaging.cli.batch import run_batch
    from glmimaging.cli.choices import settle_defaults
    from glmimaging.cli.cluster import connected
    from glmimaging.cli.companions import choose_companions, stem
    from glmimaging.cli.inputs import is_batch
    from glmimaging.cli.job import Job, run_alone

    if arguments.simulate and arguments.ground_truth:
        raise ValueError("with --simulate the input is the ground truth; leave out --ground-truth")
    settle_defaults(arguments)
    first = arguments.inputs[0]
    with connected(arguments.scheduler) as client:
        if is_batch(arguments):
            return run_batch(arguments, client)
        # A batch's flags hold too when its pattern matches only one file.
        choose_companions(first, arguments)
        if arguments.checkpoint and arguments.checkpoint.is_dir():
            arguments.checkpoint /= f"{stem(first)}.npz"
        return run_alone(Job(first, arguments), client)

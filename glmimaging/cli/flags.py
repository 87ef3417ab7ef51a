"""The flags that commands share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from glmimaging._base import limits
from glmimaging.io import sources

PRIORS = {
    "gmm": "GMMGradientPrior",
    "foe": "FieldOfExpertsPrior",
    "patch": "PatchMixturePrior",
    "tv": "TVPrior",
    "student-t": "StudentTGradientPrior",
    "gaussian": "GaussianGradientPrior",
}
PHOTON_FLAGS = ("gain", "offset", "read_std", "background", "exposure", "gaussian_limit")
REPORT_FORMATS = ("html", "png", "pdf", "json")
# The library allows more, for models of a few variables.
_MOST_SAMPLES, _MOST_CHAINS = 10**6, 1024


class _UnstatedNumber(int):
    """A default that can be told from the same value when it is given."""


class UnstatedWord(str):
    """The same for a word."""


def is_unstated(value: object) -> bool:
    return value is None or isinstance(value, _UnstatedNumber | UnstatedWord)


def positive_number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"must be a positive number such as 0.1, got {text!r}")
    return number


def whole_number(minimum: int, maximum: float = math.inf) -> Callable[[str], int]:
    bounds = f"from {minimum}" + (f" to {maximum:,}" if maximum < math.inf else "")

    def parse(text: str) -> int:
        if not (text.isdecimal() and minimum <= float(text) <= maximum):
            raise argparse.ArgumentTypeError(f"must be a whole number {bounds}, got {text!r:.40}")
        return int(text)

    return parse


def _number_or_auto(text: str) -> float | str:
    return text if text == "auto" else positive_number(text)


def _number(text: str, least: float = -math.inf) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not (math.isfinite(number) and number >= least):
        limit = f" of at least {least:g}" * (least > -math.inf)
        raise argparse.ArgumentTypeError(f"must be a number{limit}, got {text!r:.40}")
    return number


def _not_negative(text: str) -> float:
    return _number(text, 0)


def _or_auto(parse: Callable[[str], float]) -> Callable[[str], float | str]:
    return lambda text: text if text == "auto" else parse(text)


def _or_file(parse: Callable[[str], Any], forms: str) -> Callable[[str], Any]:
    def value_or_file(text: str) -> Any:
        try:
            return parse(text)
        except argparse.ArgumentTypeError:
            if sources.exists(text):
                return Path(text)
            message = f"must be {forms}, or an existing file; got {text!r}"
            raise argparse.ArgumentTypeError(message) from None

    return value_or_file


def _bounds(text: str) -> tuple[float | None, ...]:
    parts = [part.strip().lower() for part in text.replace(":", ",").split(",")]
    if len(parts) != 2:
        raise argparse.ArgumentTypeError(f"must be two, such as 0,255 or 0,none; got {text!r:.40}")
    return tuple(None if p in ("", "none", "inf", "-inf") else _number(p) for p in parts)


def _grain(text: str) -> list[Any]:
    parts = [list(map(_not_negative, part.split(","))) for part in text.split(":")]
    if len(parts) > 3 or any(len(part) not in (1, 3) for part in parts):
        raise argparse.ArgumentTypeError(
            f"must be WIDTH[:WHITE[:LEVELS]], each one number or three; got {text!r:.40}"
        )
    return [part[0] if len(part) == 1 else part for part in parts]


def _axes(text: str) -> str:
    from glmimaging.image import folding

    letters = text.upper()
    if not (set(letters) <= set(folding.LETTERS) and set(letters) & set(folding.SPACE)):
        raise argparse.ArgumentTypeError(
            f"must be a letter for each axis, such as TZYX, from {folding.LETTERS} and with at "
            f"least one of Z, Y and X; got {text!r}"
        )
    return letters


def prior_name_or_file(text: str) -> str | Path:
    if text.lower() in PRIORS:
        return text.lower()
    if Path(text).is_file():
        return Path(text)
    names = ", ".join(PRIORS)
    raise argparse.ArgumentTypeError(f"must be one of {names}, or an existing file; got {text!r}")


class _GivenSigma(argparse.Action):
    def __call__(
        self,
        parser: argparse.ArgumentParser,
        options: argparse.Namespace,
        value: Any,
        option_string: str | None = None,
    ) -> None:
        options.sigma, options.sigma_omitted = value, False


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    """With no --sigma, ``sigma`` is "auto" and ``sigma_omitted`` is true.

    The defaults of --noise and --prior depend on that, and `choices.settle_defaults` sets them.
    """
    parser.set_defaults(sigma_omitted=True)
    add = parser.add_argument_group("noise and prior").add_argument
    add(
        "--sigma",
        type=_or_file(_number_or_auto, "a positive number such as 0.1, auto"),
        action=_GivenSigma,
        default="auto",
        help="standard deviation of the noise in the input's units, a file with one for each "
        "value, or auto (default: the noise, the range and the prior are all found from the data)",
    )
    add(
        "--noise",
        choices=("auto", "gaussian", "photon", "correlated", "laplace", "student-t"),
        help="student-t withstands outliers (default: auto, or with --sigma gaussian)",
    )
    add(
        "--grain",
        type=_grain,
        metavar="WIDTH[:WHITE[:LEVELS]]",
        help="of correlated noise: its blur in pixels, its white share, and factors on --sigma",
    )
    add(
        "--prior",
        type=lambda text: text if text == "auto" else prior_name_or_file(text),
        help=f"auto, {', '.join(PRIORS)}, or a file from 'glmimaging fit' (default: auto, or with "
        "--sigma gmm)",
    )
    add("--strength", type=_number_or_auto, help="of the prior: above 1 smooths more; or auto")
    add(
        "--bounds",
        type=_bounds,
        metavar="LOW,HIGH",
        help="of the image, such as 0,255 or 0,none; for a negative one write --bounds=-1,1",
    )
    add("--saturation", type=_number, metavar="VALUE", help="at which the detector saturates")

    about = "Any of these implies --noise photon. The first three are found if they are left out."
    add = parser.add_argument_group("photon noise", about).add_argument
    add("--gain", type=_number_or_auto, help="what one photon adds to the input")
    add("--offset", type=_or_auto(_number), help="the input in the dark")
    add("--read-std", type=_or_auto(_not_negative), metavar="STD", help="of the read noise")
    number_or_file = _or_file(_not_negative, "a number that is not negative")
    add("--background", type=number_or_file, help="known light: a number, or a file with a map")
    add("--exposure", type=number_or_file, help="the sensitivity: a number, or a file with a map")
    add(
        "--gaussian-limit",
        action="store_true",
        default=None,
        help="take the noise for Gaussian with the same variance, which is quicker",
    )


def add_reading_flags(parser: argparse.ArgumentParser, *, finds_range: bool = False) -> None:
    add = parser.add_argument_group("reading the input").add_argument
    add(
        "--data-range",
        type=_number_or_auto if finds_range else positive_number,
        metavar="SPAN",
        help="span of a full-contrast image (default: as the file states, else 1 for floats and "
        "the type's span for integers)" + "; or auto, the default with no --sigma" * finds_range,
    )
    add("--channel-axis", type=int, metavar="AXIS", help="the axis of an array that holds colours")
    add(
        "--axes",
        type=_axes,
        metavar="LETTERS",
        help="what each axis is, such as TZYX: space (Z, Y, X), time (T), channels (C) or RGB (S) "
        "(default: as the file states)",
    )
    add("--volume", action="store_true", help="a folder of DICOM slices is one volume, not a batch")
    add(
        "--spacing",
        type=lambda text: tuple(map(positive_number, text.split(","))),
        metavar="Z,Y,X",
        help="size of a voxel along each axis, for the prior (default: as the file states)",
    )
    add("--grey", action="store_true", help="convert colour to grey first")


def add_scoring_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("comparing with a clean image").add_argument
    add("--ground-truth", type=Path, metavar="FILE", help="the clean image, to report PSNR against")
    add(
        "--simulate",
        action="store_true",
        help="IN is a clean image: measure it, add noise, and use it as the ground truth",
    )


def add_sampling_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sampling").add_argument
    add(
        "--samples",
        type=whole_number(2, _MOST_SAMPLES),
        default=_UnstatedNumber(256),
        metavar="N",
        help="draws (default: 256)",
    )
    add("--seed", type=whole_number(0), default=0, metavar="N", help="random seed (default: 0)")
    add(
        "--chains",
        type=whole_number(1, _MOST_CHAINS),
        metavar="N",
        help="independent chains (default: 4)",
    )
    add(
        "--burn-in",
        type=whole_number(0, limits.BURN_IN),
        metavar="N",
        help="sweeps to discard (default: found)",
    )
    add("--device", default="cpu", help="a PyTorch device such as cuda (default: cpu)")
    add(
        "--checkpoint",
        type=Path,
        metavar="PATH",
        help="file to save the run to and resume it from; a folder for a batch",
    )
    add("--scheduler", metavar="ADDRESS", help="Dask scheduler (address or file) to run on")


def add_output_flags(parser: argparse.ArgumentParser, *, default_out: Path) -> None:
    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        type=Path,
        default=default_out,
        metavar="DIR",
        help=f"folder for the results (default: {default_out})",
    )
    add(
        "--report",
        type=_report_formats,
        default=("html", "png"),
        metavar="FORMATS",
        help=f"any of {','.join(REPORT_FORMATS)} (default: html,png); json is always written",
    )
    add("--force", action="store_true", help="overwrite existing results")
    add("--strict", action="store_true", help="exit with status 3 unless every check passes")


def _report_formats(text: str) -> tuple[str, ...]:
    formats = tuple(text.lower().replace(",", " ").split())
    if not set(formats) <= set(REPORT_FORMATS):
        raise argparse.ArgumentTypeError(f"must be among {','.join(REPORT_FORMATS)}, got {text!r}")
    return formats

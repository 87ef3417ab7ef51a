"""What a command leaves to be found from the data, and the flags that say what was found."""

import argparse

import numpy as np

from glmimaging.cli.flags import PHOTON_FLAGS, UnstatedWord
from glmimaging.cli.measurements import prepares_psf
from glmimaging.image import Image
from glmimaging.results.result import Samples

SCANNERS = ("mri", "tomography")  # whose commands find the noise and the range in their own way
PICTURE_SPANS = (0.25, 1.5)  # how much of its type's range the brightest of a picture takes


def settle_defaults(options: argparse.Namespace) -> None:
    """Give --noise and --prior the values that they have when they are left out."""
    finds_all = options.sigma_omitted and options.problem not in SCANNERS
    photon_flags = [name for name in PHOTON_FLAGS if getattr(options, name) is not None]
    for kind, given in (("photon", photon_flags), ("correlated", ["grain"] * bool(options.grain))):
        if given and options.noise not in (None, kind):
            flag = given[0].replace("_", "-")
            raise ValueError(f"--{flag} describes {kind} noise, and not --noise {options.noise}")
        options.noise = kind if given else options.noise
    if options.noise == "correlated" and not options.grain:
        raise ValueError("--noise correlated needs --grain; --noise auto finds it from the image")
    if options.noise == "photon" and options.sigma != "auto":
        raise ValueError("photon noise takes no --sigma; give read noise as --read-std")
    if options.prior == "auto" and options.strength is not None:
        raise ValueError("--prior auto sets its own strength; leave out --strength or name a prior")
    options.noise = options.noise or ("auto" if finds_all else "gaussian")
    default_prior = "auto" if finds_all and not options.strength else "gmm"
    options.prior = options.prior or UnstatedWord(default_prior)


def as_in_release_1(options: argparse.Namespace) -> argparse.Namespace:
    """Where `denoise` with no --sigma was the same run as with --sigma auto."""
    former = {"noise": "gaussian", "prior": "gmm"}
    changes = {name: value for name, value in former.items() if getattr(options, name) == "auto"}
    return argparse.Namespace(**vars(options) | changes | {"sigma_omitted": False})


def wanted_range(stored: Image, options: argparse.Namespace) -> float | str | None:
    """None for the span of the data's type, which a picture keeps."""
    if options.exposure is not None:  # the image is then in other units than the file
        return options.data_range or "auto"
    stated = options.data_range or stored.data_range
    if stated or not options.sigma_omitted or options.problem in SCANNERS:
        return stated
    if options.problem == "dct-inpaint" or np.isnan(stored.data).all():
        return "auto"
    brightest = float(np.nanquantile(np.abs(stored.data.astype(np.float32)), 0.9999))
    return None if PICTURE_SPANS[0] < brightest / stored.span < PICTURE_SPANS[1] else "auto"


def repeating_flags(posterior: Samples, options: argparse.Namespace) -> str:
    """Those that leave a run nothing to choose but its prior. Empty if it chose nothing."""
    settings = posterior.settings
    if options.problem in SCANNERS and options.noise not in ("photon", "correlated"):
        return ""  # theirs are printed before the run
    if not (options.sigma_omitted or "chosen" in settings):
        return ""
    flags = ["--prepare-psf"] * prepares_psf(options) + _noise_flags(posterior, options)
    if "saturation" in settings:
        flags.append(_flag("saturation", settings["saturation"]))
    if options.prior == "auto":
        flags.append("--prior auto")
    return " ".join([*flags, _flag("data-range", settings["data_range"])])


def _noise_flags(posterior: Samples, options: argparse.Namespace) -> list[str]:
    settings, kind = posterior.settings, posterior.settings["noise"]
    if settings.get("sigma_varies"):  # no flag holds a level for each channel
        return ["--noise auto"]
    flags = [f"--noise {kind}"]
    if kind == "photon":
        names = "gain", "offset", "read_std"
        flags += [_flag(name.replace("_", "-"), settings[f"noise_{name}"]) for name in names]
        return flags + ["--gaussian-limit"] * settings.get("gaussian_limit", False)
    if kind == "correlated":
        parts = (settings[f"noise_{name}"] for name in ("width", "white", "levels"))
        flags.append("--grain " + ":".join(",".join(map(_number, np.ravel(p))) for p in parts))
    # A sigma that is given counts as white noise alone, so a raised one is left to be found again.
    if options.sigma == "auto" and not settings.get("sigma_allows_for_kernel"):
        is_inferred = "sigma" in posterior.hyperparameters
        flags.append("--sigma auto" if is_inferred else _flag("sigma", settings["sigma"]))
    return flags


def _flag(name: str, value: float) -> str:
    """A negative number in exponent form would be taken for a flag of its own."""
    return f"--{name}{'=' if value < 0 else ' '}{_number(value)}"


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")

"""The options of `restore` as flags, with their help."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

from glmimaging._base import limits
from glmimaging.workflow import values
from glmimaging.workflow.options import OPTIONS, is_required

# By group: for each option, the name of its value (none for a switch) and its help.
HELP: dict[str, dict[str, tuple[str, str]]] = {
    "measurement": {
        "mask": ("FILE", "white where observed (default: what is not NaN, nor zero in k-space)"),
        "holes": ("FILE", "a mask that is white where missing"),
        "factor": ("N", f"of enlargement, at most {limits.FACTOR}"),
        "kernel": (
            "KERNEL",
            f"the blur: a file, {values.KERNEL_FORMS}; one for each channel, joined by commas; or "
            f"{', '.join(values.OPTICS)} to compute a microscope's PSF",
        ),
        "prepare_psf": ("", "mend a kernel file's offset, centre and pixel size (default: yes)"),
        "psf_spacing": ("Z,Y,X", "of a kernel file's pixels, in the unit of the input's"),
        "boundary": (
            "MODE",
            "what lies beyond the frame: unknown (the default, as in a photograph), circular, "
            "reflect, mirror, nearest or constant",
        ),
        "linear_light": ("", "the blur acted before sRGB's curve (default: if the file is sRGB)"),
        "prepare": ("", "find the data's layout, geometry and noise (default: yes)"),
        "trajectory": (
            "FILE",
            "of radial or spiral k-space, as BART writes it (default: the file's)",
        ),
        "coil_maps": ("FILE", "sensitivities, coils first (default: found)"),
        "coil_axis": ("AXIS", "or none (default: found)"),
        "complex": ("", "whether the image has a phase (default: found)"),
        "angles": (
            "ANGLES",
            f"a file of degrees, or how many (at most {limits.ANGLES}) are spread evenly over 180, "
            "or 360 for a fan (default: the file's own, or one for each view)",
        ),
        "circle": ("", "the detector covers the image's diagonal, not only its inscribed circle"),
        "remove_rings": ("", "trust the detectors' gains, and leave any stripes in the data"),
        "layout": ("AXES", "such as angles,slices,detectors (default: found)"),
        "rotation_axis": ("DETECTOR", "where the axis falls, counted from 0 (default: found)"),
        "source_distance": ("PIXELS", "of a fan: from the source to the flat detector"),
        "flats": ("FILE", "counts with no object"),
        "darks": ("FILE", "counts with no beam"),
        "bin": ("N", "average so many detectors"),
        "size": ("N", "the image's side, which in CT sets --bin (default: found)"),
        "insist": ("", "sample the model as it is stated, though the data shows a mistake"),
    },
    "a microscope's optics (default: as its file states)": {
        "aperture": ("NA", "of the objective"),
        "wavelength": ("NM,NM", "of the light that each channel collects"),
        "excitation": ("NM,NM", "the wavelength of each channel's laser"),
        "immersion": ("MEDIUM", "air, water, silicone, glycerol, oil, or a refractive index"),
        "pinhole": ("AIRY", "its diameter in Airy units (1 if the file does not state it)"),
    },
    "noise and prior": {
        "sigma": (
            "STD",
            "of the noise, in the input's units: a number, a file with one for each value, or auto "
            "to infer one level as the chains run (default: found)",
        ),
        "noise": (
            "KIND",
            f"{', '.join(values.NOISES)}; the last withstands outliers (default: found, or with "
            "--sigma gaussian)",
        ),
        "grain": (
            "WIDTH[:WHITE[:LEVELS]]",
            "of correlated noise: its blur in pixels, its white share, and factors on --sigma",
        ),
        "prior": (
            "PRIOR",
            f"auto, {', '.join(values.PRIORS)}, or a file from 'glmimaging fit' (default: auto)",
        ),
        "strength": ("STRENGTH", "of the prior, gmm unless named: above 1 smooths more; or auto"),
        "bounds": ("LOW,HIGH", "of the image, such as 0,255 or 0,none; negative: --bounds=-1,1"),
        "saturation": ("VALUE", "at which the detector saturates"),
    },
    "photon noise, which any of these implies": {
        "gain": ("GAIN", "what one photon adds to the input (default: found)"),
        "offset": ("VALUE", "the input in the dark (default: found)"),
        "read_std": ("STD", "of the read noise (default: found)"),
        "background": ("LIGHT", "known light: a number, or a file with a map"),
        "exposure": ("EXPOSURE", "the sensitivity: a number, or a file with a map"),
        "gaussian_limit": ("", "take it for Gaussian with the same variance, which is quicker"),
    },
    "reading the input": {
        "data_range": ("SPAN", "of a full-contrast image (default: the file's if it fits)"),
        "channel_axis": ("AXIS", "the axis of an array that holds colours"),
        "axes": (
            "LETTERS",
            "what each axis is, such as TZYX: space (Z, Y, X), time (T), channels (C) or RGB (S) "
            "(default: as the file states)",
        ),
        "volume": ("", "a folder of DICOM slices is one volume, not a batch"),
        "bayer": ("RGGB", "IN is a colour mosaic of this pattern (default: as the file states)"),
        "spacing": ("Z,Y,X", "of the voxels, in µm if it serves optics (default: the file's)"),
        "grey": ("", "convert colour to grey first"),
    },
    "comparing with a clean image": {
        "ground_truth": ("FILE", "the clean image, to report PSNR against"),
        "simulate": ("", "IN is a clean image: measure it, add noise, and use it as the truth"),
    },
    "measuring regions": {
        "measure": ("LABELS", "an image of labels, whose sums and means go to regions.csv"),
        "ring": ("", "take the level of a ring around each region off its values"),
    },
    "sampling": {
        "samples": ("N", "draws (default: 256)"),
        "seed": ("N", "random seed (default: 0)"),
        "chains": ("N", "independent chains (default: 4)"),
        "burn_in": ("N", "sweeps to discard (default: found)"),
        "device": ("DEVICE", "a PyTorch device such as cuda (default: cpu)"),
        "checkpoint": ("PATH", "file to save the run to and resume it from; a folder for a batch"),
        "scheduler": ("ADDRESS", "Dask scheduler (address or file) to run on"),
        "tile": ("SIDE", "of a tile in pixels, or in CT its slices; or none (default: if large)"),
    },
    "output": {
        "out": ("DIR", "folder for the results (default: %(default)s)"),
        "report": (
            "FORMATS",
            f"any of {','.join(values.REPORT_FORMATS)} (default: html,png); json is always written",
        ),
        "dtype": (
            "TYPE",
            "of the maps: float32, float64, or input to round the mean to the input's type "
            "(default: float32, unless that is too coarse)",
        ),
        "force": ("", "overwrite existing results"),
        "strict": ("", "exit with status 3 unless every check passes"),
    },
}


def add_flags(parser: argparse.ArgumentParser, command: str, names: Iterable[str]) -> None:
    """Those of the options `names` that `command` takes. Each is None unless it is given."""
    wanted = {name for name in names if command in OPTIONS[name].commands}
    for title, entries in HELP.items():
        group = parser.add_argument_group(title)  # an empty one is not shown
        for name in filter(wanted.__contains__, entries):
            (metavar, text), option = entries[name], OPTIONS[name]
            flag, how = name.replace("_", "-"), dict[str, Any]()
            if len(option.states) == 2:
                how["action"] = argparse.BooleanOptionalAction
            elif option.states:
                flag = flag if option.states[0] else f"no-{flag}"
                how = {"action": "store_const", "const": option.states[0]}
            else:
                how = {"type": typed(option.parse), "metavar": metavar}
                how["required"] = is_required(command, name)
            group.add_argument(f"--{flag}", dest=name, help=text, **how)


def typed(parse: values.Parse) -> Callable[[str], Any]:
    """For argparse, which shows the text of only its own kind of error."""

    def parse_flag(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse_flag


def keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, for `restore`. A command is strict by its exit status."""
    names = OPTIONS.keys() - {"strict"}
    return {k: v for k, v in vars(arguments).items() if k in names and v is not None}

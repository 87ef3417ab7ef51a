"""Every option of every command changes the plan, or is refused. Nothing here samples."""

import argparse
from functools import cache

import numpy as np
import pytest
from scipy import fft, ndimage

import glmimaging as gi
from glmimaging.cli import build_parser, flags
from glmimaging.workflow.options import COMMANDS, OPTIONS, checked_options
from tests.support.instruments import (
    coil_kspace,
    coil_maps,
    complex_noise,
    detector_sinogram,
    exact_sum,
    head,
    radial,
)
from tests.support.plans import plan_of
from tests.support.scenes import cells

pytestmark = pytest.mark.filterwarnings("ignore")
RNG = np.random.default_rng(0)
SIDE = 24
COUNTS = 1.0 * RNG.poisson(20 + 80 * ndimage.gaussian_filter(cells(SIDE), 1))
MASK = RNG.random(COUNTS.shape) < 0.9
MASK[:2, :2] = True
BEAD = np.pad(gi.gaussian_kernel(0.7), 3)
ANGLES = np.arange(0, 180, 9.0)
SINOGRAM = RNG.poisson(5 * detector_sinogram(18, ANGLES, SIDE, 11.2)) / 100
SPOKES = radial(SIDE, (16, 16))
ALONG_SPOKES = exact_sum(head(16), SPOKES) + complex_noise(SPOKES.shape[:2], 1)
# For each command, an input and the options that it needs.
CALLS = {
    "denoise": (COUNTS, {}),
    "inpaint": (np.where(MASK, COUNTS, np.nan), {}),
    "deblur": (COUNTS, {"kernel": BEAD}),
    "super-resolve": (COUNTS, {"factor": 2, "kernel": BEAD}),
    "mri": (coil_kspace(SIDE, coils=2)[0], {}),
    "tomography": (SINOGRAM, {}),
    "dct-inpaint": (np.where(MASK, fft.dctn(COUNTS, norm="ortho"), np.nan), {}),
}
CAMERA = {"gain": 1, "offset": 0, "read_std": 0}
COLOURS = {"source": lambda y: np.stack([y, y[::-1], y[:, ::-1]], -1), "channel_axis": -1}
STACK = {"source": lambda y: np.stack([y, y, y]), "kernel": "gaussian:0.7", "insist": True}
LENS = {"kernel": "confocal", "aperture": 0.8, "wavelength": 520, "spacing": (0.4, 0.4)}
LENS |= {"sigma": 3, "insist": True}
OTHER_MASK = np.hypot(*np.indices(MASK.shape) - SIDE // 2) != 9

# For each option: a value, the choice whose value it must change, and what both runs are given.
CHANGES = {
    "mask": (MASK & OTHER_MASK, "mask", {"coil_maps": coil_maps(2, MASK.shape)}),
    "holes": (~(MASK & OTHER_MASK), "mask", {}),
    "factor": (3, "shape", {}),
    "kernel": ("gaussian:0.9", "kernel", {}),
    "prepare_psf": (False, "kernel", {}),
    "psf_spacing": ((0.7, 0.7), "kernel", {"spacing": (1, 1)}),
    "aperture": (0.9, "kernel", LENS),
    "wavelength": (600, "kernel", LENS),
    "excitation": (400, "kernel", LENS),
    "immersion": ("oil", "kernel", LENS),
    "pinhole": (0.5, "kernel", LENS),
    "boundary": ("reflect", "boundary", {}),
    "linear_light": (True, "linear_light", {"sigma": 3, "source": lambda y: y.astype("u1")}),
    "prepare": (False, "sigma", {"insist": True, "coil_maps": coil_maps(2, MASK.shape)}),
    "trajectory": (SPOKES, "shape", {"source": lambda _: ALONG_SPOKES, "insist": True}),
    "coil_maps": (coil_maps(2, MASK.shape), "coil_maps", {}),
    "coil_axis": ("none", "shape", {"insist": True}),
    "complex": (False, "complex_image", {"insist": True}),
    "angles": (ANGLES + 10, "angles", {}),
    "circle": (False, "shape", {}),
    "remove_rings": (
        False,
        "gains",
        {"source": lambda y: y + 0.1 * np.sin(np.arange(SIDE) ** 2)[:, None]},
    ),
    "layout": ("angles,detectors", "angles", {"insist": True}),
    "rotation_axis": (11.3, "rotation_axis", {}),
    "source_distance": (900, "source_distance", {"insist": True}),
    "flats": (np.linspace(1.1, 1.2, SIDE), "sigma", {"source": lambda y: np.exp(-y) + 0.1}),
    "darks": (np.full(SIDE, 0.1), "sigma", {"source": lambda y: np.exp(-y) + 0.1}),
    "bin": (2, "shape", {}),
    "size": (20, "shape", {}),
    "insist": (True, "insist", {}),
    "sigma": (0.77, "sigma", {}),
    "noise": ("laplace", "noise", {}),
    "grain": (0.8, "noise", {"sigma": 0.5}),
    "prior": ("gmm", "prior", {}),
    "strength": (2, "prior", {}),
    "bounds": ((-1, None), "bounds", {}),
    "saturation": (1000, "saturation", {}),
    "gain": (0.5, "noise", CAMERA),
    "offset": (-1, "noise", CAMERA),
    "read_std": (1, "noise", CAMERA),
    "background": (0.01, "noise", CAMERA),
    "exposure": (2, "noise", CAMERA),
    "gaussian_limit": (True, "noise", CAMERA),
    "data_range": (777, "data_range", {}),
    "channel_axis": (0, "axes", STACK),
    "axes": ("SYX", "axes", STACK),
    "spacing": ((2, 1), "spacing", {}),
    "bayer": ("RGGB", "bayer", {"insist": True}),
    "grey": (True, "shape", COLOURS),
    "simulate": (True, "simulate", {"sigma": 0.5, "mask": OTHER_MASK, "insist": True}),
    "samples": (8, "n_samples", {}),
    "seed": (1, "seed", {}),
    "chains": (2, "chains", {}),
    "burn_in": (3, "burn_in", {}),
    "device": ("cpu", "device", {}),
    "dtype": ("float64", "dtype", {}),
    "volume": (True, "volume", {}),
}
# These say where the work is done and what is written, which the tests of writing look at.
NOT_OF_THE_MODEL = {"ground_truth", "checkpoint", "scheduler", "out", "report", "force", "strict"}
NOT_OF_THE_MODEL |= {"measure", "ring", "tile"}
PHOTONS = ["gain", "offset", "read_std", "background", "exposure", "gaussian_limit"]
REFUSED = {
    "inpaint": {"grain": "every entry"},
    "dct-inpaint": {"grain": "every entry", **dict.fromkeys(PHOTONS[:-1], "(?i)photon")},
    "mri": {
        **dict.fromkeys([*PHOTONS, "grain", "saturation"], "complex"),
        "grey": "not for k-space",
        "size": "with a trajectory",
    },
}


def planned(command, changes):
    y, needed = CALLS[command]
    options = {k: v for k, v in (needed | changes).items() if k in OPTIONS}
    options = {k: v for k, v in options.items() if command in OPTIONS[k].commands}
    if command == "mri" and "source" in changes:
        y = y[0]
    if "simulate" in changes:
        y = COUNTS
    return plan_of(changes.get("source", np.asarray)(y), command, **options)


@cache
def plain_plan(command):
    return planned(command, {})


def test_no_option_is_left_out():
    assert CHANGES.keys() | NOT_OF_THE_MODEL == OPTIONS.keys()
    assert {name for group in flags.HELP.values() for name in group} == OPTIONS.keys()


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("command", COMMANDS)
def test_an_option_changes_the_plan_or_is_refused(command, name):
    value, choice, shared = CHANGES[name]
    if command not in OPTIONS[name].commands:
        with pytest.raises(ValueError, match=f"{name} is for .*, not {command}"):
            gi.restore(COUNTS, command, **CALLS[command][1], **{name: value})
    elif cause := REFUSED.get(command, {}).get(name):
        with pytest.raises(ValueError, match=cause):
            planned(command, shared | {name: value})
    else:
        is_alone = not shared or (command, name) == ("dct-inpaint", "gaussian_limit")
        without = plain_plan(command) if is_alone else planned(command, shared)
        assert choice in planned(command, shared | {name: value}).differences(without)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_a_flag_for_each_of_its_options_and_a_reason_for_each_choice(command):
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    taken = {action.dest for action in commands.choices[command]._actions}
    assert taken - {"help", "inputs"} == {
        name for name, option in OPTIONS.items() if command in option.commands
    }
    assert [
        name for name in plain_plan(command).found if not plain_plan(command)[name].reason
    ] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_sigma_sets_sigma_and_nothing_else(command):
    with_sigma = planned(command, {"sigma": 0.77, "noise": "gaussian"})
    differences = with_sigma.differences(planned(command, {"noise": "gaussian"}))
    assert {name for name in differences if not name.startswith("sigma")} <= {"data_range"}
    assert with_sigma["data_range"].source == "found"
    assert plan_of(COUNTS[:8, :8], sigma=5, prior=None)["prior"].source == "found"


def test_a_flag_and_its_keyword_give_the_same_options():
    line = "--kernel motion:3:45 --no-prepare-psf --bounds=-1,none --grain 0,1,1:0.5 --burn-in 3"
    given = flags.keywords(build_parser().parse_args(["deblur", "y.npy", *line.split()]))
    del given["prepare_psf"], given["out"]
    keywords = {"bounds": (-1, None), "grain": [(0, 1, 1), 0.5], "burn_in": np.int64(3)}
    assert checked_options("deblur", given).stated() == (
        checked_options("deblur", keywords | {"kernel": "motion:3:45"}).stated()
    )
    assert checked_options("tomography", {"no_circle": True}).circle is False


@pytest.mark.parametrize(
    ("command", "options", "cause"),
    [
        ("sharpen", {}, "command must be one of"),
        ("denoise", {"sigam": 1}, "no option sigam; try sigma"),
        ("denoise", {"n_samples": 8}, "try samples"),
        ("denoise", {"sigma": -1}, "sigma must be a positive number"),
        ("denoise", {"sigma": True}, "sigma must be a positive number"),
        ("denoise", {"samples": 2.5}, "samples must be a whole number"),
        ("denoise", {"grey": "no"}, "grey must be True or False"),
        ("denoise", {"prior": 3}, "prior must be a name"),
        ("denoise", {"gain": 2, "sigma": 3}, "takes no sigma"),
        ("denoise", {"read_std": 0, "noise": "laplace"}, "read_std describes photon noise"),
        ("denoise", {"gain": 1, "grain": 1}, "grain describes correlated noise"),
        ("denoise", {"noise": "correlated"}, "needs grain"),
        ("denoise", {"prior": "auto", "strength": 2}, "its own strength"),
        ("denoise", {"prior": "foe", "spacing": (2, 1)}, "needs a gradient prior"),
        ("denoise", {"simulate": True}, "needs a number for sigma"),
        ("denoise", {"simulate": True, "ground_truth": COUNTS}, "leave out ground_truth"),
        ("denoise", {"ground_truth": COUNTS[1:]}, "ground truth has shape"),
        ("denoise", {"axes": "CYX", "channel_axis": -1}, "channel_axis=-1 is no C or S"),
        ("inpaint", {"mask": MASK.astype(object)}, "mask must be numeric"),
        ("denoise", {"simulate": True, "tile": 16}, "takes the image whole"),
        ("deblur", {}, "deblur needs kernel"),
        ("deblur", {"kernel": "disk:2", "prepare_psf": True}, "a kernel that was measured"),
        ("super-resolve", {"factor": 2, "boundary": "mirror"}, "boundary says .* needs kernel"),
        ("inpaint", {"mask": MASK, "holes": MASK}, "not both"),
        ("tomography", {"noise": "photon", "flats": COUNTS}, "flats is for .* photon"),
        ("tomography", {"grain": 1, "bin": 2}, "bin is for .* correlated"),
        ("tomography", {"prepare": False, "size": 9}, "size is for .*prepare=False"),
    ],
)
def test_what_makes_no_sense_is_refused_by_its_keyword(command, options, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        gi.restore(COUNTS, command, **options)
    assert "--" not in str(refusal.value)

"""From an instrument's own file to a result."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import skimage.data
import tifffile
from scipy import ndimage

import glmimaging as gi
from tests.support.instruments import (
    camera_counts,
    coil_kspace,
    detector_sinogram,
    ellipse_image,
    head,
)

SHORT = "--burn-in=15", "--samples=32"
ANGLES = np.arange(0, 180, 7.5)
SINOGRAM = detector_sinogram(24, ANGLES, 32, 14.4) / 20
IMAGE = np.pad(ellipse_image(24), 4) / 20


def error_of(truth, folder="out"):
    mean = tifffile.imread(f"{folder}/mean.tif")
    assert mean.shape == truth.shape
    return np.linalg.norm(mean - truth) / np.linalg.norm(truth)


def run_and_repeat(command, line):
    """The flags that it prints give the same result."""
    first = command(line, *SHORT)
    assert first.status == 0, first.err
    flags = first.out.partition(" chose ")[2].splitlines()[0]
    again = command(f"{line} {flags} --out again", *SHORT)
    assert again.status == 0, again.err
    assert " chose " not in again.out
    assert error_of(tifffile.imread("out/mean.tif"), "again") == 0
    return flags


def write_exchange(name, axes="theta:y:x", unit="degrees"):
    counts, flats, darks = camera_counts(np.stack([SINOGRAM.T, SINOGRAM.T / 2], axis=1))
    order = [["theta", "y", "x"].index(axis) for axis in axes.split(":")]
    with h5py.File(name, "w") as file:
        for key, values in {"data": counts, "data_white": flats, "data_dark": darks}.items():
            file[f"exchange/{key}"] = values.transpose(order).astype(np.uint16)
            file[f"exchange/{key}"].attrs["axes"] = axes
        file["exchange/theta"] = ANGLES if unit == "degrees" else np.deg2rad(ANGLES)
        if unit:
            file["exchange/theta"].attrs["units"] = unit


def test_coils_in_barts_format(command):
    kspace = coil_kspace(32, coils=4)[0] * gi.cartesian_mask((32, 32), 1.3, seed=0)
    Path("k.hdr").write_text("# Dimensions\n32 32 1 4 1\n")
    Path("k.cfl").write_bytes(np.moveaxis(kspace, 0, -1).astype("<c8").tobytes("F"))
    assert "--complex --sigma" in run_and_repeat(command, "mri k.cfl")
    assert error_of(np.abs(head(32))) < 0.06


@pytest.mark.parametrize(("axes", "unit"), [("theta:y:x", "degrees"), ("y:theta:x", None)])
def test_data_exchange(command, axes, unit):
    write_exchange("scan.h5", axes, unit)
    np.save("truth.npy", np.stack([IMAGE, IMAGE / 2]))
    flags = run_and_repeat(command, "tomography scan.h5 --ground-truth truth.npy")
    assert float(flags.partition("--rotation-axis")[2].split()[0]) == pytest.approx(14.4, abs=0.1)
    assert error_of(np.load("truth.npy")) < 0.12
    assert json.loads(Path("out/report.json").read_text())["psnr"] > 25


@pytest.mark.parametrize("flags", ["--flats flats.npy --darks darks.npy", ""])
def test_counts_in_a_plain_file(command, flags):
    counts, flats, darks = camera_counts(SINOGRAM.T)
    np.save("flats.npy", flats)
    np.save("darks.npy", darks)
    tifffile.imwrite("counts.tif", counts if flags else (counts - darks) / (flats - darks).mean(0))
    assert command(f"tomography counts.tif {flags}", *SHORT).status == 0
    assert error_of(IMAGE) < 0.12


def test_a_fan_beam_from_helsinki(command):
    angles = np.arange(0, 360, 10.0)
    sinogram = detector_sinogram(48, angles, 64, 31.5, 150).T / 40
    sinogram += np.random.default_rng(0).normal(0, 0.01, sinogram.shape)
    lengths = {"distanceSourceOrigin": 20.0, "distanceSourceDetector": 30.0, "pixelSizePost": 0.2}
    parameters = {"angles": angles, "distanceUnit": "mm", **lengths}
    scipy.io.savemat("scan.mat", {"CtDataFull": {"sinogram": sinogram, "parameters": parameters}})
    assert "--bin 2" in run_and_repeat(command, "tomography scan.mat --size 32")
    assert error_of(IMAGE) < 0.12


def test_a_transposed_sinogram_is_read_rightly_or_refused(command):
    np.save("s.npy", SINOGRAM.T + np.random.default_rng(0).normal(0, 0.01, SINOGRAM.T.shape))
    refused = command("tomography s.npy --no-prepare")
    assert refused.status == 1
    assert "--layout angles,detectors" in refused.err
    stated = "--sigma 0.01 --data-range 0.08 --layout angles,detectors --rotation-axis 14.4"
    for flags in ("", "--sigma 0.01", stated):
        assert command(f"tomography s.npy {flags} --force", *SHORT).status == 0
        assert error_of(IMAGE) < 0.15


def test_a_bead_as_the_kernel(command):
    scene, kernel = skimage.data.camera()[90:142, 190:242] / 255, gi.gaussian_kernel(1.2)
    blurred = ndimage.convolve(scene, kernel) + np.random.default_rng(0).normal(0, 0.01, (52, 52))
    np.save("y.npy", blurred[10:-10, 10:-10])
    bead = np.rint(np.pad(kernel / kernel.max(), ((1, 5), (3, 3))) * 1000 + 100)
    tifffile.imwrite("psf.tif", bead.astype(np.uint16))
    run_and_repeat(command, "deblur y.npy --kernel psf.tif")
    truth = scene[10:-10, 10:-10]
    assert error_of(truth) < np.linalg.norm(np.load("y.npy") - truth) / np.linalg.norm(truth)
    refused = command("deblur y.npy --kernel psf.tif --no-prepare-psf --force")
    assert (refused.status, "--prepare-psf" in refused.err, "--insist" in refused.err) == (
        1,
        True,
        True,
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tomography --simulate --angles 1000000", "--angles"),
        ("tomography --angles 1000000000", "--angles"),
        ("tomography --size 1000000", "--size"),
        ("tomography --bin 1000000", "--bin"),
        ("deblur --kernel gaussian:1000", "kernel must be at most"),
        ("deblur --kernel gaussian:1e6", "kernel must be at most"),
        ("deblur --kernel gaussian:200", "too large for an image"),
        ("deblur --kernel disk:1e5", "kernel must be at most"),
        ("deblur --kernel motion:1e9:30", "kernel must be at most"),
        ("super-resolve --factor 100000", "--factor"),
        ("tomography --simulate --bin 2", "--bin is for measured data"),
    ],
)
def test_an_absurd_flag_is_refused(command, line, cause):
    outcome = command(f"{line} in.png --sigma 5")
    assert outcome.status in (1, 2)
    assert cause in outcome.err.splitlines()[-1]

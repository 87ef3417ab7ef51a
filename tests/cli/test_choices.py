"""A command finds its model, and prints flags that repeat the run."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from tests.support.scenes import cells, photograph

SHORT = "--samples=8", "--burn-in=4"
RNG = np.random.default_rng(0)
PHOTONS = RNG.poisson(1 + 60 * cells(96))
GRAIN = ndimage.gaussian_filter(np.random.default_rng(1).normal(0, 0.25, (96, 96)), 0.8)
CASES = {
    "--noise gaussian --sigma 0.": ("denoise", RNG.normal(cells(48), 0.1)),
    "--gaussian-limit": ("denoise", (100 + RNG.normal(3 * PHOTONS, 2)).astype(np.uint16)),
    "--gain 1 --offset 0 --read-std 0": ("deblur --kernel gaussian:0.6", PHOTONS[:40, :40] * 1.0),
    "--noise correlated --grain 0.": ("denoise --prior gmm", photograph(96) + GRAIN),
}


def settings():
    return json.loads(Path("out/report.json").read_text())["settings"]


@pytest.mark.parametrize("expected", CASES)
def test_the_printed_flags_repeat_the_run(command, expected):
    line, y = CASES[expected]
    np.save("y.npy", y)
    first = command(f"{line} y.npy", *SHORT)
    assert first.status == 0, first.err
    flags = first.out.partition(" chose ")[2].splitlines()[0]
    assert expected in flags
    assert command(f"{line} y.npy {flags} --out again", *SHORT).status == 0
    np.testing.assert_array_equal(*(tifffile.imread(f"{out}/mean.tif") for out in ("out", "again")))


def test_the_printed_flags_repeat_the_verdict_under_an_inexact_kernel(command, monkeypatch):
    raising = "glmimaging.choose.noise.sigma_with_kernel_error"
    monkeypatch.setattr(raising, lambda planes, kernel, sigma: 3 * sigma)
    blurred = ndimage.gaussian_filter(photograph(64), 2)
    np.save("y.npy", np.random.default_rng(0).normal(blurred, 0.01))
    line = "deblur y.npy --kernel gaussian:2 --prior tv"
    flags = command(line, *SHORT).out.partition(" chose ")[2].splitlines()[0]
    assert "inexact kernel" in command(f"{line} {flags} --out again", *SHORT).err
    np.testing.assert_array_equal(*(tifffile.imread(f"{out}/mean.tif") for out in ("out", "again")))


def test_photon_flags_reach_the_model(command):
    np.save("exposure.npy", np.full((16, 16), 2.0))
    np.save("x.npy", 5 + 40 * cells(16))
    flags = "--gain 2 --offset 5 --background 1 --exposure exposure.npy --saturation 70"
    assert command(f"denoise x.npy --simulate {flags} --bounds 5,30", *SHORT).status == 0
    found = [settings()[key] for key in ("noise_gain", "noise_offset", "saturation", "bounds")]
    assert found == [2, 5, 70, [5, 30]]
    assert "mean 2" in settings()["noise_exposure"]
    assert tifffile.imread("out/mean.tif").max() <= 30


def test_an_exposure_overrules_the_range_of_the_file(command):
    counts = np.random.default_rng(0).poisson(20 + 100 * cells(16))
    tifffile.imwrite("counts.tif", counts.astype(np.uint8))
    flags = "--gain 1 --offset 0 --read-std 0 --exposure 1e11 --prior tv"
    assert command(f"denoise counts.tif {flags}", *SHORT).status == 0
    assert 0.5e-9 < settings()["data_range"] < 2e-9
    assert 1e11 * tifffile.imread("out/mean.tif").mean() == pytest.approx(counts.mean(), rel=0.05)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--gain 2 --sigma 3", "takes no --sigma"),
        ("--read-std 0 --noise laplace", "--read-std describes photon noise"),
        ("--noise correlated", "needs --grain"),
        ("--grain 1,2", "one number or three"),
        ("--bounds 3", "must be two"),
        ("--bounds 3,1", "less than the second"),
        ("--read-std=-1", "at least 0"),
        ("--prior auto --strength 2", "its own strength"),
    ],
)
def test_flags_that_make_no_sense_are_named(command, flags, message):
    status, _, err = command(f"denoise in.png {flags}")
    assert status
    assert message in err


def test_the_gaussian_limit_allows_for_a_background_and_an_exposure(command):
    np.save("y.npy", np.random.default_rng(0).poisson(2 * 50 + 40, (24, 24)))
    flags = "--gain 1 --offset 0 --read-std 0 --background 40 --exposure 2 --gaussian-limit"
    assert command(f"denoise y.npy {flags}", *SHORT).status == 0
    assert tifffile.imread("out/mean.tif").mean() == pytest.approx(
        50, abs=4 * (140 / 576) ** 0.5 / 2
    )

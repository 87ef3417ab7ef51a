"""Each command, on data that other libraries' code has made, against the library's own call."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import fft, ndimage
from skimage.transform import radon

import glmimaging as gi
from glmimaging.io.images import read_image
from tests.support.files import picture

pytestmark = pytest.mark.filterwarnings("default")
X = picture(16, 16) / 255
MASK = np.random.default_rng(0).random(X.shape) < 0.7
MASK[0, 0] = MASK[8, 8] = True


@pytest.fixture
def agrees(command):
    """Check that a command on ``y`` writes the mean that a problem gives, and give that."""
    Image.fromarray(MASK).save("mask.png")

    def check(line, y, problem, **arguments):
        name, _, flags = line.partition(" ")
        np.save("y.npy", y)
        status, _, err = command(f"{name} y.npy --sigma 0.05 --force {flags}")
        assert status == 0, err
        problem = problem(sigma=0.05, prior=gi.TVPrior(), **arguments)
        mean = problem.posterior_samples(y, 64, seed=0, moments="rao-blackwell").mean
        shown = np.abs(mean) if np.iscomplexobj(mean) else mean
        np.testing.assert_array_equal(tifffile.imread("out/mean.tif"), np.float32(shown))
        return mean

    return check


def centred_fft(image):
    axes = (-2, -1)
    return fft.fftshift(fft.fft2(fft.ifftshift(image, axes), norm="ortho"), axes)


def test_dct_inpaint(agrees):
    y = fft.dctn(X, norm="ortho")
    agrees("dct-inpaint --mask mask.png", y, gi.DCTInpaintingProblem, mask=MASK)
    agrees("dct-inpaint", np.where(MASK, y, np.nan), gi.DCTInpaintingProblem, mask=MASK)


def test_inpaint(agrees):
    Image.fromarray(~MASK).save("holes.png")
    agrees("inpaint --mask mask.png", X, gi.InpaintingProblem, mask=MASK)
    agrees("inpaint --holes holes.png", X, gi.InpaintingProblem, mask=MASK)
    agrees("inpaint", np.where(MASK, X, np.nan), gi.InpaintingProblem, mask=MASK)


def test_deblur(agrees):
    kernel = np.array([[0.5, 0.25], [0.125, 0.125]])
    Path("kernel.csv").write_text("left;right\r\n2;1\r\n0,5;0,5\r\n", encoding="utf-8-sig")
    y = ndimage.convolve(X, kernel, mode="wrap")
    line = "deblur --kernel kernel.csv --boundary circular"
    agrees(line, y, gi.DeblurringProblem, kernel=kernel, boundary="circular")
    agrees("deblur --kernel motion:3:45", y, gi.DeblurringProblem, kernel=gi.motion_kernel(3, 45))


def test_super_resolve_refines_the_pixel_size(agrees, command):
    agrees("super-resolve --factor 2", X[:8, :9], gi.SuperResolutionProblem, factor=2)
    tifffile.imwrite(
        "y.tif", picture(8, 9), imagej=True, resolution=(2, 2), metadata={"unit": "um"}
    )
    command("super-resolve y.tif --factor 2 --kernel gaussian:0.8 --sigma 9 --force")
    assert read_image("out/mean.tif").geometry.spacing == (0.25, 0.25)


@pytest.mark.parametrize("kernel", [None, (3, 3), (4, 3)])
def test_super_resolve_keeps_a_scan_where_it_was(command, kernel):
    nibabel = pytest.importorskip("nibabel")
    # Any symmetric blur of a ramp gives its value at the blur's centre, so values tell positions.
    ramp = np.indices((24, 24)).sum(axis=0) / 48
    y, flag = ramp.reshape(8, 3, 8, 3).mean(axis=(1, 3)), ""
    if kernel:
        np.save("kernel.npy", np.ones(kernel))
        y = ndimage.convolve(ramp, np.ones(kernel) / np.prod(kernel))[::3, ::3]
        flag = "--kernel kernel.npy"
    nibabel.save(nibabel.Nifti1Image(y, np.diag([3.0, 3, 1, 1])), "y.nii")
    status, _, err = command(f"super-resolve y.nii --factor 3 --sigma 0.05 {flag}")
    assert status == 0, err
    fine = np.linalg.solve(nibabel.load("out/mean.nii.gz").affine, [12, 12, 0, 1])
    assert fine[:2].sum() / 48 == pytest.approx(y[4, 4])


def test_mri(agrees):
    agrees("mri --no-prepare", centred_fft(X) * MASK, gi.MRIProblem, mask=MASK)
    ramp = np.linspace(0.2, 1.3, 16) * np.ones((16, 1))
    coils = np.stack([np.cos(ramp), 1j * np.sin(ramp)])
    np.save("coils.npy", coils)
    arguments = {"mask": MASK, "coil_maps": coils, "complex_image": True}
    y = centred_fft(coils * X * np.exp(0.5j)) * MASK
    mean = agrees("mri --coil-maps coils.npy --complex --no-prepare", y, gi.MRIProblem, **arguments)
    np.testing.assert_allclose(tifffile.imread("out/phase.tif"), np.angle(mean), atol=1e-6)


def test_tomography(agrees):
    angles = np.arange(8) * 22.5
    Path("angles.txt").write_text(
        "Winkel\n" + "\n".join(f"{a:g}" for a in angles).replace(".", ",")
    )
    y, arguments = radon(X, angles, circle=False), {"angles": angles, "circle": False}
    agrees(
        "tomography --no-prepare --no-circle --angles angles.txt",
        y,
        gi.TomographyProblem,
        **arguments,
    )
    agrees("tomography --no-prepare --no-circle", y, gi.TomographyProblem, **arguments)


@pytest.mark.parametrize(
    "line",
    [
        "dct-inpaint",
        "inpaint --simulate",
        "deblur --simulate --kernel disk:1.5",
        "super-resolve --simulate --factor 2",
        "mri --simulate",
        "tomography --simulate --no-circle --angles 6",
    ],
)
def test_a_simulated_measurement_is_scored_against_the_picture(command, line):
    square = np.pad(np.full((12, 12), 200, np.uint8), 6, constant_values=40)
    Image.fromarray(square).save("square.png")
    name, _, flags = line.partition(" ")
    status, out, _ = command(f"{name} square.png --sigma 25 {flags}")
    report = json.loads(Path("out/report.json").read_text())
    assert (status, report["settings"]["data_range"]) == (0, 255)
    error = np.sqrt(np.mean((tifffile.imread("out/mean.tif") - square) ** 2, dtype=float))
    assert error < square.std() / 2
    assert f"PSNR {20 * np.log10(255 / error):.2f} dB" in out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("inpaint in.png", "give --mask"),
        ("inpaint in.png --mask small.npy", "mask has shape"),
        ("deblur in.png --kernel gauss:2", "gaussian:STD"),
        ("deblur in.png --kernel gaussian:0", "--kernel: must be a positive number"),
        ("super-resolve in.png --factor 7 --simulate", "in.png: the input has shape"),
        ("tomography in.png --angles 0,45,90", "a count or an existing file"),
        ("mri in.png", "k-space is complex"),
        ("tomography in.png --angles 7", "angles"),
    ],
)
def test_a_measurement_that_does_not_fit_ends_in_one_line(command, line, cause):
    np.save("small.npy", np.eye(3))
    status, _, err = command(f"{line} --sigma 20")
    assert status != 0
    assert re.fullmatch(rf"glmimaging: error: .*{cause}.*\n", err)

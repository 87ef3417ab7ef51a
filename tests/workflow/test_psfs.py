"""A PSF for each channel, and PSFs from the optics that a file or the options state."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from scipy import ndimage

import glmimaging as gi
from glmimaging.instruments import microscope_psf
from glmimaging.instruments.psf import stacked
from tests.support.monte_carlo import assert_gaussian
from tests.support.plans import plan_of, run_of
from tests.support.references import difference_matrix, gaussian_posterior, matrix_of
from tests.support.scenes import cells

KERNELS = stacked([gi.gaussian_kernel(0.7), gi.gaussian_kernel(1.4)])
X = np.stack([cells(24), cells(24).T])
CLEAN = np.stack([ndimage.convolve(*pair) for pair in zip(X, KERNELS, strict=True)])
Y = np.random.default_rng(0).normal(CLEAN, 0.01)
VENDOR = Path(os.getenv("GLMIMAGING_MEASURED", ""), "vendor")
OME = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0">
<Objective ID="Objective:0" LensNA="0.3" Immersion="Air"/><Objective ID="Objective:1" LensNA="1.2"
Immersion="Water"/></Instrument><Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/><Pixels
ID="Pixels:0" DimensionOrder="XYCZT" Type="float" SizeX="24" SizeY="24" SizeC="2"
SizeZ="1" SizeT="1"
PhysicalSizeX="150" PhysicalSizeY="150" PhysicalSizeXUnit="nm" PhysicalSizeYUnit="nm"><Channel
ID="Channel:0" AcquisitionMode="WideField" EmissionWavelength="460"/><Channel ID="Channel:1"
AcquisitionMode="{}" EmissionWavelength="0.67" EmissionWavelengthUnit="&#181;m"
ExcitationWavelength="640"/><TiffData/></Pixels></Image></OME>"""


def save(name, channels, names=("red", "green")):
    labels = {"axes": "CYX", "Channel": {"Name": list(names)}}
    tifffile.imwrite(name, channels.astype("f4"), ome=True, metadata=labels)
    return name


def save_with_optics(mode="SpinningDiskConfocal"):
    tifffile.imwrite("y.ome.tif", Y.astype("f4"), description=OME.format(mode), metadata=None)
    return "y.ome.tif"


def assert_alike(kernels, expected):
    both = stacked([*kernels, *expected])
    assert np.abs(both[: len(kernels)] - both[len(kernels) :]).sum() < 0.02


@pytest.mark.parametrize("backend", ["cpu", "torch"])
def test_each_channel_has_the_posterior_of_its_own_kernel(backend):
    kernels, y = [np.array([[0.2, 0.5, 0.3]]), np.array([[0.6], [0.4]])], Y[:, 8:12, 8:13]
    options = {"sigma": 0.1, "prior": gi.GaussianGradientPrior(0.2), "data_range": 1}
    problem = gi.ChannelDeblurringProblem(kernels, axis=0, boundary="reflect", **options)
    post, rows = (
        problem.posterior_samples(y, 128, chains=16, seed=0, backend=backend),
        difference_matrix((4, 5)),
    )
    for number, kernel in enumerate(kernels):
        matrix = matrix_of(lambda x, kernel=kernel: ndimage.convolve(x, kernel), (4, 5))
        exact = gaussian_posterior(matrix, y[number], 0.1, rows.T @ rows / 0.04)
        assert_gaussian(post.samples[:, number], *exact)
    post.save("post.npz")
    labels = np.eye(4, 5, dtype=int)
    assert_allclose(gi.load("post.npz").measure(labels)["sum"], post.measure(labels)["sum"])


@pytest.mark.parametrize("axes", ["TCYX", "CTYX"])
def test_frames_take_the_kernels_of_their_channels(axes):
    frames = np.stack([X, 2 * X], axes.index("T"))
    run = run_of(frames, "deblur", axes=axes, kernel=KERNELS, simulate=True, sigma=1e-9)
    first = run.data.data.take(0, axes.index("T"))
    assert_allclose(first, CLEAN, atol=1e-3)


@pytest.mark.parametrize(
    "kernel",
    [
        lambda: "gaussian:0.7,gaussian:1.4",
        lambda: [gi.gaussian_kernel(0.7), gi.gaussian_kernel(1.4)],
        lambda: KERNELS,
        lambda: np.moveaxis(KERNELS, 0, -1),
        lambda: save("psf.ome.tif", KERNELS * [[[50]], [[900]]], "ab"),
        lambda: save("psf.ome.tif", KERNELS[::-1], ("green", "red")),
        lambda: ",".join(np.save(f"{n}.npy", k) or f"{n}.npy" for n, k in enumerate(KERNELS)),
    ],
    ids=["recipes", "list", "first", "last", "file", "by name", "files"],
)
def test_any_way_of_giving_a_psf_for_each_channel(kernel):
    assert_alike(
        plan_of(save("y.ome.tif", Y), "deblur", kernel=kernel(), sigma=0.01).kernels, KERNELS
    )


@pytest.mark.filterwarnings("ignore")
def test_the_right_kernels_beat_their_mean_under_photon_noise():
    counts = np.random.default_rng(0).poisson(20 + 2000 * CLEAN)
    options = {"axes": "CYX", "noise": gi.PhotonNoise(), "prior": "tv", "samples": 16, "burn_in": 6}
    own, mean = (
        gi.restore(counts, "deblur", kernel=k, insist=True, **options)
        for k in (KERNELS, KERNELS.mean(0))
    )
    assert own.psnr(20 + 2000 * X) > mean.psnr(20 + 2000 * X) + 0.5


def test_a_psf_with_no_sizes_of_its_own_is_resampled_as_told():
    with pytest.warns(UserWarning, match="pixel size"):
        plan = plan_of(
            Y[1],
            "deblur",
            kernel=gi.gaussian_kernel(2.8),
            spacing=(2, 2),
            psf_spacing=(1, 1),
            sigma=0.01,
        )
    assert np.abs(np.subtract(*stacked([plan.kernel, KERNELS[1]]))).sum() < 0.05


def test_optics_come_from_the_file_unless_they_are_stated():
    plan = plan_of(save_with_optics(), "deblur", kernel="optics", sigma=0.01)
    spot = {"microscope": "confocal", "excitation": 640}
    psfs = [
        microscope_psf((0.15, 0.15), 1.2, nm, "water", shape=(24, 24), **kind)
        for nm, kind in ((460, {}), (670, spot))
    ]
    assert_alike(plan.kernels, psfs)
    assert "a confocal microscope with aperture 1.2" in plan["kernels"].reason
    assert_alike(
        [plan_of("y.ome.tif", "deblur", kernel="widefield", wavelength=460, sigma=0.01).kernel],
        psfs[:1],
    )
    assert [each.wavelength for each in gi.read("y.ome.tif")[..., 1].optics] == [670]


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (
            save_with_optics,
            {"kernel": "disk:1,disk:2,disk:3"},
            "each of 3 channels, but the input has 2",
        ),
        (
            lambda: Y[0],
            {"kernel": lambda: save("psf.ome.tif", KERNELS)},
            "each of 2 channels, but the input has 1",
        ),
        (lambda: Y[0], {"kernel": np.ones((3, 3, 3))}, "kernel has shape .* one axis for each"),
        (save_with_optics, {"wavelength": "400,500,600"}, "wavelength has 3 values for 2 channels"),
        (lambda: save_with_optics("STED"), {}, "microscope of channel 1 is STED"),
        (lambda: Y[0], {}, "pass spacing"),
        (lambda: Y[0], {"kernel": "confocal", "spacing": (1, 1)}, "pass aperture and wavelength"),
        (
            lambda: Y,
            {"kernel": "widefield", "spacing": (1, 1, 1), "aperture": 1, "wavelength": 500},
            "pass immersion",
        ),
        (
            lambda: Y[0],
            {"kernel": "disk:2", "aperture": 1},
            "aperture is for a computed PSF",
        ),
        (lambda: Y[0], {"kernel": KERNELS[0], "psf_spacing": (1, 1)}, "or from spacing"),
    ],
)
def test_refusals(source, options, cause):
    options = {"kernel": "optics"} | {k: v() if callable(v) else v for k, v in options.items()}
    with pytest.raises(ValueError, match=cause):
        plan_of(source(), "deblur", **options)


@pytest.mark.skipif(not VENDOR.is_dir(), reason="GLMIMAGING_MEASURED is not set")
@pytest.mark.parametrize(
    ("name", "last"),
    [
        ("cluster.nd2", ("confocal", 0.95, 1.0, 700, 561, 0.71)),
        ("xz.lif:xzt", ("confocal", 1.3, 1.46, 659.2, 552, 0.708)),
        ("s1.czi", ("transmitted light", 0.8, 1.0003, None, None, None)),
    ],
)
def test_the_optics_in_the_makers_files(name, last):
    kind, *numbers = gi.read(VENDOR / name).optics[-1]
    assert kind == last[0]
    assert_allclose(np.array(numbers, float), np.array(last[1:], float), rtol=0.002)


@pytest.mark.skipif(not VENDOR.is_dir(), reason="GLMIMAGING_MEASURED is not set")
def test_a_scan_along_the_depth_gets_a_section_through_the_spot():
    kernels = plan_of(
        gi.read(VENDOR / "xz.lif:xzt")[0, :48, :48], "deblur", kernel="optics", sigma=9, insist=True
    ).kernels
    assert kernels.ndim == 3
    assert kernels[0].max() > kernels[1].max()

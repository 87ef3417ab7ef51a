"""A mistake with one reading is mended and said, and any other is refused."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import glmimaging as gi
from glmimaging.workflow import large
from tests.support.instruments import (
    camera_counts,
    centred_fft,
    complex_noise,
    detector_sinogram,
    head,
)
from tests.support.plans import plan_of, run_of
from tests.support.scenes import cells, photograph

RNG = np.random.default_rng(0)
ANGLES = np.arange(0, 180, 7.5)
CLEAN = detector_sinogram(24, ANGLES, 32, 14.4) / 20
SINOGRAM = RNG.normal(CLEAN, 0.01)
KERNEL = gi.gaussian_kernel(1.2)
BLURRED = RNG.normal(ndimage.convolve(photograph(32), KERNEL), 0.01)
KSPACE = centred_fft(head(32)) + complex_noise((32, 32), 1)
WITH_AND_WITHOUT_SIGMA = pytest.mark.parametrize("sigma", [None, 0.01])


def distance(kernel, other):
    side = max(len(kernel), len(other))
    one, other = (np.pad(k, [((side - n) // 2,) * 2 for n in k.shape]) for k in (kernel, other))
    return np.abs(one - other).sum()


@WITH_AND_WITHOUT_SIGMA
def test_radians_become_degrees(sigma):
    with pytest.warns(UserWarning, match="radians.*insist=True"):
        plan = plan_of(SINOGRAM, "tomography", angles=np.deg2rad(ANGLES), sigma=sigma)
    np.testing.assert_allclose(plan.angles, ANGLES)
    assert "radians" in plan["angles"].reason
    assert plan.rotation_axis == pytest.approx(14.4, abs=0.1)


@pytest.mark.filterwarnings("ignore")
def test_insisting_keeps_the_angles():
    angles = np.deg2rad(ANGLES)
    assert (plan_of(SINOGRAM, "tomography", angles=angles, insist=True).angles == angles).all()


@pytest.mark.parametrize("options", [{}, {"sigma": 0.01}, {"grain": 0.5, "sigma": 0.01}])
def test_the_layout_and_the_axis_are_found_whatever_is_said_of_the_noise(options):
    plan = plan_of(SINOGRAM.T, "tomography", **options)
    assert (plan.layout, plan["rotation_axis"].source) == ("angles,detectors", "found")
    assert plan.rotation_axis == pytest.approx(14.4, abs=0.1)


@pytest.mark.parametrize(
    ("y", "command", "options", "remedy"),
    [
        (SINOGRAM, "tomography", {"rotation_axis": 16}, "rotation_axis=14"),
        (SINOGRAM, "tomography", {"angles": 2 * ANGLES}, "angles"),
        (KSPACE, "mri", {"complex": False}, "complex=True"),
        (BLURRED, "deblur", {"kernel": np.pad(KERNEL, 4) + 1e-3, "prepare_psf": False}, "prepare"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_what_is_stated_in_so_many_words_is_refused_and_not_changed(y, command, options, remedy):
    with pytest.raises(ValueError, match=rf"(?s){remedy}.*insist=True"):
        plan_of(y, command, **options)
    assert plan_of(y, command, **options, insist=True).insist


@WITH_AND_WITHOUT_SIGMA
def test_a_bead_on_an_offset_becomes_its_kernel(sigma):
    bead = 100 + 20000 * np.pad(KERNEL, ((2, 8), (5, 5)))
    with pytest.warns(UserWarning, match=r"offset.*\(-3, 0\) pixels off centre.*prepare_psf=False"):
        plan = plan_of(BLURRED, "deblur", kernel=bead, sigma=sigma)
    assert distance(plan.kernel, KERNEL) < 0.02
    assert "offset" in plan["kernel"].reason


@pytest.mark.parametrize(
    ("unit", "size", "factor"), [("um", 0.05, 1), ("nm", 200, 1), ("um", 0.1, 2)]
)
def test_a_psf_of_another_pixel_size_is_resampled(unit, size, factor):
    microns = size / (1000 if unit == "nm" else 1)
    psf = gi.gaussian_kernel(0.3 / microns)
    for name, values, step, length in ("y", BLURRED, 0.1, "um"), ("psf", psf, size, unit):
        labels = {"resolution": (1 / step,) * 2, "metadata": {"unit": length}}
        tifffile.imwrite(f"{name}.tif", values.astype("f4"), imagej=True, **labels)
    command = {"command": "deblur"} if factor == 1 else {"command": "super-resolve", "factor": 2}
    with pytest.warns(UserWarning, match="pixel size"):
        kernel = plan_of("y.tif", kernel="psf.tif", sigma=0.01, **command).kernel
    assert distance(kernel, gi.gaussian_kernel(3.0 * factor)) < 0.06


@pytest.mark.parametrize("sigma", [None, 1.0, np.ones(KSPACE.shape)], ids=["none", "one", "map"])
def test_a_phase_is_found(sigma):
    plan = plan_of(KSPACE, "mri", sigma=sigma)
    assert (plan.complex_image, plan["complex_image"].source) == (True, "found")


@pytest.mark.parametrize(
    "arrange", [np.stack, lambda p: np.stack(p, -1), lambda p: np.stack(p)[None]]
)
def test_kspace_as_real_and_imaginary_planes_is_the_same_kspace(arrange):
    run = run_of(arrange([KSPACE.real, KSPACE.imag]), "mri")
    np.testing.assert_array_equal(run.data.data, run_of(KSPACE, "mri").data.data)


def test_two_frames_of_a_picture_are_not_taken_for_kspace():
    with pytest.raises(ValueError, match="real and imaginary parts"):
        plan_of(np.stack([BLURRED, BLURRED.T]), "mri")


def test_a_beam_that_is_dimmer_than_its_flats_gives_the_clean_sinogram():
    counts, flats, darks = camera_counts(CLEAN.T + 0.1)
    run = run_of(counts, "tomography", flats=flats, darks=darks)
    assert np.mean(run.data.data - CLEAN) == pytest.approx(0, abs=0.005)
    assert "of the light of the flats" in run.plan["beam_drift"].reason


def test_a_mask_that_marks_the_holes_is_refused():
    scratch = abs(np.subtract(*np.indices((32, 32)))) < 2
    y = np.where(scratch, 255, RNG.normal(40 + 150 * cells(32), 3)).astype(np.uint8)
    with pytest.raises(ValueError, match="holes"):
        plan_of(y, "inpaint", mask=scratch)
    assert (plan_of(y, "inpaint", holes=scratch).mask == ~scratch).all()


@WITH_AND_WITHOUT_SIGMA
def test_a_large_scan_gets_fewer_draws_unless_they_are_given(monkeypatch, sigma):
    monkeypatch.setattr(large, "LARGEST_SCAN", 1000)
    plan = plan_of(SINOGRAM, "tomography", sigma=sigma)
    assert (plan.n_samples, plan.burn_in, plan["n_samples"].reason) == (64, 8, large.REASON)
    assert plan_of(SINOGRAM, "tomography", sigma=sigma, samples=256).n_samples == 256


def test_a_stack_with_a_wide_psf_wraps_and_stays_positive(monkeypatch):
    monkeypatch.setattr(large, "LARGEST_SCENE", 1000)
    truth = np.pad(np.full((4, 4, 4), 0.8), 4) + 0.1
    y = gi.Image(RNG.normal(ndimage.gaussian_filter(truth, 1), 0.01), "ZYX")
    plan = plan_of(y, "deblur", kernel="gaussian:1", prior=None)
    assert (plan.boundary, type(plan.prior), plan.bounds) == ("circular", gi.TVPrior, (0, None))
    plan = plan_of(y, "deblur", kernel="gaussian:1", boundary="unknown", samples=8)
    assert (plan.boundary, plan.n_samples) == ("unknown", 8)
    y = gi.Image(
        RNG.normal(
            np.pad(ndimage.gaussian_filter(truth, 2), [(0, 0), (2, 2), (2, 2)], "edge"), 0.01
        ),
        "ZYX",
    )
    plan = plan_of(y, "deblur", kernel="gaussian:2", prior=None)
    assert (plan.boundary, type(plan.prior), plan.n_samples) == ("circular", gi.NetworkPrior, 256)


def test_a_stack_of_counts_with_dark_sides_keeps_its_own_prior(monkeypatch):
    monkeypatch.setattr(large, "LARGEST_SCENE", 1000)
    light = ndimage.gaussian_filter(np.pad(np.full((2, 2, 2), 900.0), 5), 1) + 0.2
    y = gi.Image(RNG.poisson(light), "ZYX")
    plan = plan_of(y, "deblur", kernel="gaussian:1", prior=None, gain=1, offset=0)
    assert (plan.boundary, type(plan.prior)) == ("constant", gi.AdaptedPrior)


@pytest.mark.parametrize(
    ("noise", "bounds"), [(None, (0, None)), ("laplace", None), (gi.StudentTNoise(), None)]
)
def test_a_missing_wedge_keeps_the_image_positive_unless_the_noise_rules_that_out(noise, bounds):
    with pytest.warns(UserWarning, match="wedge"):
        plan = plan_of(SINOGRAM[:, :14], "tomography", angles=ANGLES[:14], noise=noise)
    assert plan.bounds == bounds

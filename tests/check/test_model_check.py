"""Right models pass the check. Wrong ones fail it with their cause, and its remedy helps."""

import io
import os
import re
import threading
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image
from scipy import ndimage

import glmimaging as gi
from glmimaging._base import errors

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CAMERA = skimage.data.camera() / 255
X = CAMERA[100:164, 200:264]
SMALL = X[::2, ::2]
WHITE = np.random.default_rng(0).standard_normal(X.shape)
Y = X + 0.1 * WHITE
KERNEL = gi.gaussian_kernel(1.2)


def sample(problem, y, n_samples=32, **options):
    return problem.posterior_samples(y, n_samples, **{"burn_in": 30, "seed": 0} | options)


def denoised(y, sigma, **options):
    return sample(gi.DenoisingProblem(sigma=sigma, **options), y)


def assert_fails(post, cause):
    assert post.check.passed is False
    assert cause in post.check.message
    assert post.check.message in post.warnings


def true_error_ratio(post, x):
    return np.sqrt(np.mean(np.abs(post.mean - x) ** 2) / np.mean(post.std**2))


class Cropping(gi.Problem):
    """A user's problem, half of whose rows see nothing."""

    def forward_operator(self, grid):
        matrix = np.diag(np.arange(np.prod(grid)) % 2.0)
        return gi.operators.Matrix(matrix, in_shape=grid, out_shape=grid)


def right_models():
    rng, colour = np.random.default_rng(1), skimage.data.astronaut()[60:156:3, 170:266:3] / 255
    coils = np.exp(1j * np.linspace(0, 2, 3)[:, None, None] * np.linspace(0, 1, 32)) / 3**0.5
    coils, whole = np.broadcast_to(coils, (3, 32, 32)), np.ones((32, 32), bool)
    phased = SMALL * np.exp(1j * np.linspace(0, 1, 32))
    levels = rng.uniform(0.02, 0.1, SMALL.shape)
    half = gi.random_mask(SMALL.shape, 0.5, seed=0)
    matrix = rng.normal(size=(400, 256)) / 20
    return {  # the problem, the image, and whether the PSNR can be estimated
        "denoising": (gi.DenoisingProblem(sigma=0.1), X, True),
        "map": (gi.DenoisingProblem(sigma=levels), SMALL, True),
        "colour": (gi.DenoisingProblem(sigma=0.05, channel_axis=-1), colour, True),
        "colour-map": (
            gi.DenoisingProblem(sigma=[0.03, 0.05, 0.08], channel_axis=-1),
            colour,
            True,
        ),
        "signal": (gi.DenoisingProblem(sigma=0.05), CAMERA[150], True),
        "laplace": (gi.DenoisingProblem(sigma=0.05, noise="laplace"), SMALL, False),
        "student-t": (gi.DenoisingProblem(sigma=0.05, noise="student-t"), SMALL, False),
        "inpainting": (gi.InpaintingProblem(half, sigma=0.05), SMALL, False),
        "deblurring": (gi.DeblurringProblem(KERNEL, sigma=0.02), SMALL, False),
        "enlarging": (gi.SuperResolutionProblem(2, sigma=0.02), X, False),
        "whole-dct": (gi.DCTInpaintingProblem(whole, sigma=0.05), SMALL, True),
        "whole-mri": (
            gi.MRIProblem(whole, coil_maps=coils, complex_image=True, sigma=0.05),
            phased,
            True,
        ),
        "tomography": (
            gi.TomographyProblem(np.arange(0, 180, 9), circle=False, sigma=0.2),
            X[:24, :24],
            False,
        ),
        "matrix": (gi.InverseProblem(matrix, shape=(16, 16), sigma=0.05), X[:16, :16], False),
        "own": (Cropping(sigma=0.05), X[:24, :24], False),
    }


RIGHT = right_models()


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_model_passes(name):
    problem, x, has_estimates = RIGHT[name]
    y = problem.simulate(x, seed=0)
    post = sample(problem, y, 64)
    check, residual = post.check, post._record.residual
    assert check.passed, check.message
    assert check.misfit == pytest.approx(1, abs=0.15)
    assert residual.shape == y.shape
    assert (check.psnr is not None) == (check.error_ratio is not None) == has_estimates
    if has_estimates:  # within twice the 90% interval, which is 3.3 standard errors
        assert abs(check.psnr - post.psnr(x)) < np.ptp(check.psnr_interval)
        assert abs(check.error_ratio - true_error_ratio(post, x)) < np.ptp(
            check.error_ratio_interval
        )


@pytest.mark.parametrize("name", ["denoising", "colour", "colour-map", "inpainting", "whole-mri"])
def test_the_residual_is_that_of_the_first_chains_last_draw(name):
    problem, x, _ = RIGHT[name]
    y = problem.simulate(x, seed=0)
    post = sample(problem, y, 4, burn_in=2)
    noise = y - problem.simulate(post.samples[0], seed=0)  # the same noise, which cancels
    noise += problem.simulate(0 * x, seed=0)
    wanted = np.where(np.isnan(post._record.observation), np.nan, noise / problem.sigma)
    np.testing.assert_allclose(post._record.residual, wanted, atol=1e-3)


@pytest.mark.slow_in_interpreter
def test_every_backend_is_checked(backend):
    problem = gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior(strength=10))
    post = sample(problem, backend.data(Y[:24, :24]), 8, burn_in=10, backend=backend.name)
    assert_fails(post, "prior is probably too strong")


def test_rings_are_named_when_a_scan_fails():
    problem = gi.TomographyProblem(np.arange(0, 180, 2), circle=False, sigma=0.2)
    y = problem.simulate(Y[:24, :24], seed=0)
    axis = y.shape.index(90)
    stripes = np.random.default_rng(0).normal(0, 0.4, np.delete(y.shape, axis))
    post = sample(problem, y + np.expand_dims(stripes, axis), 16, burn_in=8)
    assert_fails(post, "rings")
    assert "times at some scale" in post.check.message


def test_the_check_needs_no_kept_draws_and_survives_a_checkpoint(tmp_path):
    problem = gi.DenoisingProblem(sigma=0.1)
    first = sample(problem, Y, checkpoint=tmp_path / "run.npz")
    assert sample(problem, Y, checkpoint=tmp_path / "run.npz").check == first.check
    assert sample(problem, Y, keep_samples=False).check == first.check


def test_one_draw_is_checked_but_estimates_nothing():
    check = sample(gi.DenoisingProblem(sigma=0.1), Y, 1).check
    assert (check.passed, check.psnr) == (True, None)


def test_a_large_image_does_not_fail_on_a_trifle():
    y = np.random.default_rng(0).normal(CAMERA, 0.2)
    assert sample(gi.DenoisingProblem(sigma=0.19), y, 4, burn_in=15).check.passed


@pytest.mark.parametrize("stated", [0.05, 0.2])
def test_a_wrong_sigma_is_flagged_with_the_right_one(stated):
    with pytest.warns(gi.ModelWarning, match=r"Pass sigma=0\.(09|10|11)"):
        post = denoised(Y, stated)
    assert post.check.psnr is None
    assert denoised(Y, "auto").check.passed


@pytest.mark.parametrize(
    "build",
    [
        partial(gi.InpaintingProblem, gi.random_mask((96, 96), 0.5, seed=0)),
        partial(gi.InpaintingProblem, np.tri(96, k=40, dtype=bool)),
        partial(gi.DCTInpaintingProblem, gi.dct_mask((96, 96), seed=0)),
        partial(gi.MRIProblem, gi.cartesian_mask((96, 96), 2, seed=0), complex_image=True),
    ],
    ids=["scattered gaps", "hole", "dct", "k-space"],
)
def test_too_small_a_sigma_is_flagged_in_data_with_gaps(build):
    y = build(sigma=0.1).simulate(CAMERA[40:136, 150:246], seed=0)
    post = sample(build(sigma=0.04), y, 8, burn_in=5, chains=2)
    assert_fails(post, "Pass sigma=")
    assert float(re.search(r"sigma=([\d.]+)", post.check.message)[1]) == pytest.approx(0.1, 0.2)
    assert sample(build(sigma=0.1), y, 8, burn_in=5, chains=2).check.passed


def test_photon_noise_is_flagged_and_a_map_mends_it():
    y = np.random.default_rng(0).poisson(200 * X**2 + 2) / 200
    assert_fails(denoised(y, 0.04), "grows with brightness")
    assert denoised(y, np.sqrt(ndimage.gaussian_filter(y, 1) / 200)).check.passed


@pytest.mark.parametrize("sigma", [0.1, "auto"])
def test_correlated_noise_is_flagged_and_binning_mends_it(sigma):
    x = CAMERA[:192, 100:292]
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=x.shape), 0.6)
    y = x + 0.1 * noise / noise.std()
    assert_fails(denoised(y[:96, :96], sigma), "compression")
    assert denoised(y.reshape(48, 4, 48, 4).mean(axis=(1, 3)), "auto").check.passed


def test_noise_that_the_colours_share_is_flagged():
    own = np.random.default_rng(1).normal(0, 0.02, (*X.shape, 3))
    assert_fails(denoised(Y[..., None] + own, 0.1, channel_axis=-1), "between the colour channels")


def test_a_jpegs_warning_reaches_every_report(tmp_path):
    file = io.BytesIO()
    y = np.random.default_rng(0).normal(255 * CAMERA[:128, 150:278], 8).clip(0, 255)
    Image.fromarray(y.astype(np.uint8)).save(file, "jpeg", quality=40)
    post = denoised(np.asarray(Image.open(file)), "auto")
    assert_fails(post, "compression")
    for name in ("report.html", "report.json"):
        post.report(tmp_path / name)
        assert "compression" in (tmp_path / name).read_text("utf-8")


def test_salt_and_pepper_is_flagged_and_heavy_tails_mend_it():
    rng = np.random.default_rng(0)
    y = np.where(
        rng.random(X.shape) < 0.12, rng.integers(2, size=X.shape), 0.2 + X / 2 + WHITE / 50
    )
    assert_fails(denoised(y, 0.02), "noise='student-t'")
    assert denoised(y, 0.02, noise="student-t").check.passed


def test_hot_pixels_in_blurred_data_are_flagged():
    y = ndimage.convolve(SMALL, KERNEL) + 0.02 * WHITE[:32, :32]
    y[[5, 20, 11], [7, 9, 25]] += 0.8, 0.9, 1.0
    assert_fails(sample(gi.DeblurringProblem(KERNEL, sigma=0.02), y), "noise='student-t'")


def test_a_volume_under_the_prior_of_photographs_is_flagged_and_its_strength_mends_it():
    x = np.stack([X[:24, :24]] * 8)
    y = np.random.default_rng(0).normal(x, 0.1)
    shipped = gi.GMMGradientPrior()
    post = denoised(
        y, 0.1, prior=gi.GMMGradientPrior(shipped.weights, shipped.stds, spacing=(1, 1, 1))
    )
    assert_fails(post, "volume: give it strength='auto'")
    assert post.check.error_ratio == pytest.approx(true_error_ratio(post, x), rel=0.2)
    assert denoised(y, 0.1).check.passed
    by_hand = gi.GMMGradientPrior(shipped.weights, shipped.stds, strength="auto")
    mended = denoised(y, 0.1, prior=by_hand)
    assert mended.check.passed
    assert true_error_ratio(mended, x) < 1.2 < 3 < true_error_ratio(post, x)


def test_a_wrong_kernel_is_flagged():
    y = ndimage.convolve(SMALL, gi.motion_kernel(7, 30)) + 0.01 * WHITE[:32, :32]
    assert_fails(sample(gi.DeblurringProblem(gi.motion_kernel(7, 120), sigma=0.01), y), "kernel")


def test_a_saturated_star_is_flagged_and_saturation_helps():
    x = np.full((32, 32), 0.1)
    x[16, 16] = 30
    y = np.minimum(ndimage.convolve(x, KERNEL) + 0.01 * WHITE[:32, :32], 1)
    problem = gi.DeblurringProblem(KERNEL, sigma=655, data_range=65535)
    post = sample(problem, np.rint(65535 * y).astype(np.uint16))
    assert_fails(post, "pass saturation=65535")
    problem = gi.DeblurringProblem(KERNEL, sigma=655, data_range=65535, saturation=65535)
    mended = sample(problem, np.rint(65535 * y).astype(np.uint16))
    assert "saturation=" not in mended.check.message
    darkest = mended.mean.argmin()
    assert post.mean.min() < -6554
    assert abs(mended.mean.flat[darkest] - 6554) < 3 * mended.std.flat[darkest]


def test_a_star_far_beyond_the_range_is_flagged_and_the_range_mends_it():
    x = np.full((12, 12), 100.0)
    x[6, 6] = 1e6
    y = ndimage.convolve(x, KERNEL) + 10 * WHITE[:12, :12]

    def deblurred(data_range):
        problem = gi.DeblurringProblem(KERNEL, sigma=10, data_range=data_range)
        return sample(problem, y, 16, burn_in=10, chains=2)

    assert_fails(deblurred(1e5), "pass data_range=")
    mended = deblurred(9e5)
    assert abs(mended.mean[6, 6] - 1e6) < 3 * mended.std[6, 6]


def test_blank_padding_is_flagged_before_sampling_and_nan_mends_it():
    padding = np.arange(64) < 16
    with warnings.catch_warnings():
        warnings.simplefilter("error", gi.ModelWarning)
        with pytest.raises(gi.ModelWarning, match=r"^The data is clipped.* 25% at 0"):
            denoised(Y * ~padding, 0.1)
    assert denoised(np.where(padding, np.nan, Y), 0.1).check.passed


def test_a_contradiction_before_sampling_fails_the_check():
    y = gi.DeblurringProblem(KERNEL, sigma=0.02).simulate(SMALL, seed=0)
    post = sample(gi.DeblurringProblem(9 * KERNEL, sigma=0.02, insist=True), y, 4)
    assert "sum" in post.warnings[0]
    assert_fails(post, post.warnings[0])


def test_an_inferred_sigma_on_its_bound_is_named():
    x = CAMERA[400:496, 100:196]  # grass, which the prior takes for noise
    post = denoised(np.random.default_rng(0).normal(x, 0.02), "auto", prior=gi.TVPrior(strength=3))
    assert "sits on a bound" in post.check.message


def test_an_inferred_strength_near_its_limit_is_named():
    prior = gi.GaussianGradientPrior(strength="auto")
    y = 0.5 + 1e-4 * WHITE[:16, :16]
    assert "greatest that is allowed" in denoised(y, 1e-4, prior=prior, data_range=1).check.message
    assert "greatest" not in denoised(Y[:16, :16], 0.1, prior=prior).check.message


@pytest.mark.parametrize("sigma", ["auto", 25.0])
def test_measured_fluorescence_is_flagged_under_gaussian_noise(sigma):
    if not (folder := os.environ.get("GLMIMAGING_MEASURED")):
        pytest.skip("set GLMIMAGING_MEASURED to the folder of measured data")
    paths = sorted(Path(folder, "fluorescence/report").glob("*.tif"))
    assert len(paths) == 6
    for path in paths:
        post = sample(gi.DenoisingProblem(sigma=sigma), tifffile.imread(path), 8, burn_in=10)
        assert_fails(post, "grows with brightness")


def test_a_result_keeps_every_warning_and_a_function_of_it_keeps_the_verdict():
    y = (255 * Y).clip(0, 255).astype(np.uint8)
    post = sample(gi.DenoisingProblem(sigma=0.1, insist=True), y, 4)
    starts = ["sigma=0.1 is l", "The units look", "Not converged:", "The model does"]
    assert [text[:14] for text in post.warnings] == starts
    total = post.map(np.sum)
    assert (total.check.passed, total.warnings) == (False, post.warnings)
    assert denoised(Y, 0.1).map(np.sum).check.psnr is None


def test_a_run_records_no_other_threads_warnings():
    with errors.recorded_warnings() as record:
        other = threading.Thread(target=errors.warn, args=("theirs", UserWarning))
        other.start()
        other.join()
        errors.warn("ours", UserWarning)
    assert errors.texts_of(record) == ["ours"]


def test_draws_from_a_prior_are_not_checked():
    assert gi.TVPrior().sample((4, 4), 4, seed=0).check.passed is None

"""The model check under photon and correlated noise, bounds and saturation."""

import numpy as np
import pytest
import skimage.data
from scipy import ndimage, stats

import glmimaging as gi

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X = skimage.data.camera()[60:124, 180:244] / 255
COUNTS = gi.PhotonNoise()
RAMP = np.linspace(0.5, 2, 64) * np.ones((64, 1))


def denoiser(data_range=1, **options):
    return gi.DenoisingProblem(prior=gi.TVPrior(), data_range=data_range, **options)


def sample(problem, y, n_samples=32):
    return problem.posterior_samples(y, n_samples, chains=2, burn_in=10, seed=0)


def failure(problem, y):
    check = sample(problem, y, 8).check
    assert check.passed is False
    return check


@pytest.mark.parametrize(
    ("noise", "peak"),
    [
        (COUNTS, 50),
        (COUNTS, 1e4),
        (gi.PhotonNoise(gain=4, offset=100, read_std=6), 400),
        (gi.PhotonNoise(background=10 * RAMP.T, exposure=RAMP), 100),
    ],
)
def test_right_counts_pass(noise, peak):
    problem, x = denoiser(peak, noise=noise), noise.offset + peak * X
    post = sample(problem, problem.simulate(x, seed=0))
    check = post.check
    assert check.passed, check.message
    assert check.misfit == pytest.approx(1, abs=0.1)
    assert np.std(post._record.residual) == pytest.approx(1, abs=0.1)
    # Twice the 90% interval is 3.3 standard errors.
    assert abs(check.psnr - post.psnr(x)) < np.ptp(check.psnr_interval)


def test_a_faint_flat_field_passes_but_is_too_noisy_for_an_estimate():
    problem = gi.DenoisingProblem(noise=COUNTS, prior=gi.GaussianGradientPrior(), data_range=0.2)
    check = sample(problem, problem.simulate(np.full((32, 32), 0.2), seed=0), 8).check
    assert (check.passed, check.psnr) == (True, None)


def test_blurred_counts_pass_with_their_kernel_and_fail_with_another():
    def deblurrer(angle):
        kernel = gi.motion_kernel(7, angle)
        return gi.DeblurringProblem(kernel, noise=COUNTS, prior=gi.TVPrior(), data_range=3000)

    y = deblurrer(30).simulate(3000 * X[:32, :32], seed=0)
    check = sample(deblurrer(30), y, 8).check
    assert (check.passed, check.psnr) == (True, None)
    assert "kernel" in failure(deblurrer(120), y).message


@pytest.mark.parametrize(("true", "stated"), [(4, 1), (1, 4)])
def test_a_wrong_gain_is_flagged_with_the_right_one(true, stated):
    y = denoiser(noise=gi.PhotonNoise(true)).simulate(20 + 100 * X, seed=0)
    check = failure(denoiser(100, noise=gi.PhotonNoise(stated)), y)
    advised = float(check.message.partition("gain=")[2].partition(",")[0])
    assert (advised, check.psnr) == (pytest.approx(true, rel=0.3), None)


def test_faint_counts_that_scatter_too_much_are_flagged():
    y = denoiser(noise=gi.PhotonNoise(4)).simulate(2 * X, seed=0)
    assert "scatters more than counts do" in failure(denoiser(2, noise=COUNTS), y).message


def test_too_large_a_background_is_flagged_and_nothing_is_estimated():
    y = denoiser(noise=gi.PhotonNoise(background=1)).simulate(10 * X, seed=0)
    check = failure(denoiser(10, noise=gi.PhotonNoise(background=6)), y)
    assert ("background" in check.message, check.psnr) == (True, None)


def test_dark_counts_under_gaussian_noise_name_photons():
    y = denoiser(noise=COUNTS).simulate(3 * X, seed=0)
    assert "no photons there" in failure(denoiser(3, sigma=1), y).message


@pytest.mark.parametrize("options", [{"noise": COUNTS}, {"sigma": 7.0}])
def test_saturation_is_flagged_until_it_is_stated(options):
    right = denoiser(100, saturation=60, **options)
    y = right.simulate(100 * X, seed=0)
    assert np.mean(y == 60) > 0.1
    assert "pass saturation=60." in failure(denoiser(100, insist=True, **options), y).message
    post = sample(right, y)
    assert (post.check.passed, post.check.psnr) == (True, None)
    clean, found = post.samples[15][y == 60], post._record.residual[y == 60]  # the first chain's
    edge = (60 - clean) / 7 if "sigma" in options else stats.norm.ppf(stats.poisson.cdf(59, clean))
    wanted = stats.truncnorm.mean(edge, np.inf).mean()
    assert found.mean() == pytest.approx(wanted, abs=4 / np.sqrt(found.size))
    assert (found > edge - 0.1).all()
    assert post.check.misfit == pytest.approx(1, abs=0.1)


def test_bounds_that_exclude_the_truth_are_flagged_and_the_estimate_still_holds():
    y = denoiser(sigma=0.1).simulate(X, seed=0)
    assert sample(denoiser(sigma=0.1, bounds=(0, 1)), y).check.passed
    post = sample(denoiser(sigma=0.1, bounds=(0.4, 1)), y)
    assert "against a bound" in post.check.message
    assert abs(post.check.psnr - post.psnr(X)) < np.ptp(post.check.psnr_interval)


@pytest.mark.parametrize("options", [{"noise": COUNTS}, {"sigma": 1, "bounds": (0, None)}])
def test_intervals_from_moments_alone_obey_the_bounds(options):
    problem, y = denoiser(10, **options), np.zeros((8, 8))
    post = problem.posterior_samples(y, 32, burn_in=10, seed=0, keep_samples=False)
    assert (post.mean < 1.64 * post.std).any()
    assert post.interval(0.9)[0].min() == 0


def test_correlated_noise_leaves_a_white_residual_unless_its_level_is_wrong():
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=X.shape), 0.8)
    y, noise = X + 0.08 * grain / grain.std(), gi.CorrelatedNoise(0.8)
    post = sample(denoiser(sigma=0.08, noise=noise), y, 8)
    assert (post.check.passed, post.check.psnr) == (True, None)
    assert post.check.misfit == pytest.approx(1, abs=0.1)
    residual = post._record.residual
    assert abs(np.mean(residual[1:] * residual[:-1])) < 0.15  # that of the noise is 0.68
    assert "too large" in failure(denoiser(sigma=0.3, noise=noise), y).message


def test_a_camera_that_is_found_passes_in_spite_of_its_dark_pixels():
    rng = np.random.default_rng(0)
    x = np.maximum(np.linspace(-30, 100, 96), 0.1) * np.ones((96, 1))
    y = np.rint(rng.normal(100 + 8 * rng.poisson(x), 2)).clip(100)
    post = sample(denoiser(800, noise="auto"), y, 8)
    assert post.settings["noise"] == "photon"
    assert post.check.passed, post.check.message


def test_a_sigma_that_the_data_disputes_passes_but_gives_no_false_estimate():
    x = skimage.data.camera()[:128, :128] / 255
    post = sample(denoiser(sigma=0.12), np.random.default_rng(0).normal(x, 0.1), 8)
    assert (post.check.passed, post.check.psnr) == (True, None)

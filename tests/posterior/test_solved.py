"""The network in indirect problems, against the truth and against the exact sampler."""

import pickle

import numpy as np
import pytest
import torch
from scipy import fft, ndimage
from skimage import data, transform

import glmimaging as gi
from tests.support.scenes import cells, photograph

SIDE = 64
X = photograph(SIDE)
KERNEL = gi.gaussian_kernel(1.5)
ANGLES = np.arange(0, 180, 9)
DISK = np.hypot(*np.indices(X.shape) - SIDE // 2) < SIDE // 2
SCATTERED = gi.random_mask(X.shape, 0.3, seed=0)
LINES = gi.cartesian_mask(X.shape, 3, seed=0)


def k_space(image):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))


def noisy(clean, sigma, seed=0):
    white = np.random.default_rng(seed).normal(size=(2, *clean.shape))
    return clean + sigma * (white[0] + 1j * white[1] if np.iscomplexobj(clean) else white[0])


# The kind of problem, its arguments, sigma, the truth, and its clean data by another library.
CASES = {
    "blur": (gi.DeblurringProblem, [KERNEL], 0.01, X, lambda x: ndimage.convolve(x, KERNEL)),
    "gaps": (gi.InpaintingProblem, [SCATTERED], 0.02, X, lambda x: x),
    "coarse": (
        gi.SuperResolutionProblem,
        [2],
        0.01,
        X,
        lambda x: transform.downscale_local_mean(x, 2),
    ),
    "cosines": (
        gi.DCTInpaintingProblem,
        [gi.dct_mask(X.shape, seed=0)],
        0.05,
        X,
        lambda x: fft.dctn(x, norm="ortho"),
    ),
    "k-space": (gi.MRIProblem, [LINES], 0.01, X, k_space),
    "sinogram": (
        gi.TomographyProblem,
        [ANGLES],
        0.3,
        X * DISK,
        lambda x: transform.radon(x, ANGLES),
    ),
}


def solved(name, prior="auto", n_samples=32, scale=1.0, **options):
    kind, arguments, sigma, truth, measure = CASES[name]
    problem = kind(*arguments, prior=prior, **{"sigma": scale * sigma} | options)
    return problem.posterior_samples(scale * noisy(measure(truth), sigma), n_samples, seed=0)


def cover(post, truth, where=True):
    return np.mean(np.abs(post.mean - truth) < 1.645 * post.std, where=where)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return request.param, solved(request.param)


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
def test_it_is_chosen_beats_the_exact_mixture_and_covers(case):
    name, post = case
    truth = CASES[name][3]
    assert isinstance(post.prior, gi.NetworkPrior)
    assert post.check.passed
    assert post.psnr(truth) > solved(name, gi.GMMGradientPrior()).psnr(truth)
    # The errors of 64×64 pixels hold a few hundred independent values, so a cover errs by 2 points.
    assert cover(post, truth, DISK) == pytest.approx(0.9, abs=0.07)


def test_draws_fit_the_data_and_have_the_stated_spread(case):
    name, post = case
    *_, sigma, truth, measure = CASES[name]
    errors = post.samples - post.mean
    assert np.mean((errors / post.std) ** 2) == pytest.approx(1, abs=0.2)
    observed = {"gaps": SCATTERED, "k-space": LINES, "cosines": CASES["cosines"][1][0]}
    inside = np.s_[6:-6, 6:-6] if name == "blur" else observed.get(name, ...)
    draw = post[3] * DISK if name == "sinogram" else post[3]
    residual = (noisy(measure(truth), sigma) - measure(draw.astype(float)))[inside]
    assert np.std(residual.real) == pytest.approx(sigma, rel=0.25)


@pytest.mark.parametrize("name", ["blur", "k-space"])
@pytest.mark.parametrize("scale", [1e-20, 4095])
def test_units_change_nothing(name, scale):
    post, other = solved(name), solved(name, scale=scale)
    assert np.abs((other.mean / scale - post.mean) / post.std).max() < 0.1
    np.testing.assert_allclose(other.std / scale, post.std, rtol=0.05)


def test_a_result_is_stored_pickled_and_seeded(tmp_path):
    post = solved("blur", n_samples=4)
    post.save(tmp_path / "result.npz")
    again = solved("blur", n_samples=8)
    for other in (gi.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(post)), again):
        np.testing.assert_array_equal(other.mean, post.mean)
        np.testing.assert_allclose(other[2], post[2], atol=1e-6)
    assert not np.allclose(post[2], post[3])


@pytest.mark.parametrize("name", ["blur", "gaps", "sinogram"])
@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
def test_with_sigma_left_out_it_still_beats_the_exact_mixture_and_covers(name):
    truth = CASES[name][3]
    post = solved(name, sigma=None)
    assert isinstance(post.prior, gi.NetworkPrior)
    assert post.psnr(truth) > solved(name, gi.GMMGradientPrior(), sigma=None).psnr(truth)
    assert cover(post, truth, DISK) > 0.8


def test_k_space_with_no_sigma_is_left_to_the_chains_which_infer_it():
    plan = gi.MRIProblem(LINES, prior="auto").plan(noisy(k_space(X), 0.01))
    assert (type(plan.prior), plan.sigma) == (gi.GMMGradientPrior, "auto")


@pytest.mark.parametrize("side", [24, 90])
def test_the_std_grows_into_a_hole_and_covers_it(side):
    covers = []
    for top in range(0, 360, 70):
        x = data.camera()[top : top + 128, 190:318] / 255
        hole = np.pad(np.ones((side, side), bool), (128 - side) // 2)
        problem = gi.InpaintingProblem(~hole, sigma=0.02, prior=gi.NetworkPrior())
        post = problem.posterior_samples(noisy(x, 0.02), 1, seed=0)
        assert post.std[62:66, 62:66].mean() > post.std[~hole].mean()
        covers.append(cover(post, x, hole))
    assert np.mean(covers) > 0.8


def test_edges_in_a_missing_wedge_are_less_sure():
    x, angles = 1.0 * (np.hypot(*np.indices(X.shape) - 32) < 18), np.arange(-45, 46, 3)
    problem = gi.TomographyProblem(angles, sigma=0.2, prior=gi.NetworkPrior())
    std = problem.posterior_samples(noisy(transform.radon(x, angles), 0.2), 1, seed=0).std
    # The rays run down the columns, so they touch the disk's sides and miss its top.
    assert std[10:19, 28:37].mean() > 2 * std[28:37, 10:19].mean()


def test_colours_help_each_other():
    x = data.astronaut()[100:164, 200:264] / 255
    y = noisy(ndimage.convolve(x, KERNEL[..., None]), 0.02)
    problem = gi.DeblurringProblem(KERNEL, sigma=0.02, prior=gi.NetworkPrior())
    apart = np.dstack([problem.posterior_samples(each, 1).mean for each in y.transpose(2, 0, 1)])
    post = problem.posterior_samples(gi.Image(y, "YXS"), 1)
    assert np.mean((post.mean - x) ** 2) < 0.9 * np.mean((apart - x) ** 2)


def test_counts_keep_their_flux_and_stay_above_zero():
    x = 0.5 + 60 * cells(SIDE)
    y = np.random.default_rng(0).poisson(ndimage.convolve(x, KERNEL, mode="wrap"))
    problem = gi.DeblurringProblem(KERNEL, boundary="circular", noise="photon")
    post = problem.posterior_samples(y, 8, seed=0)
    assert isinstance(post.prior, gi.NetworkPrior)
    assert post.check.passed
    assert post.samples.min() >= 0
    assert abs(post.mean.sum() - x.sum()) < 4 * np.sqrt(x.sum())
    assert cover(post, x) > 0.83


def test_bounds_are_obeyed():
    low, high = np.quantile(X, [0.2, 0.8])
    problem = gi.DeblurringProblem(KERNEL, sigma=0.01, prior="auto", bounds=(low, high))
    post = problem.posterior_samples(noisy(ndimage.convolve(X.clip(low, high), KERNEL), 0.01), 4)
    assert isinstance(post.prior, gi.NetworkPrior)
    for values in (post.mean, post.samples, *post.interval(0.99)):
        assert low <= values.min() < values.max() <= high


def test_saturated_lights_do_not_ring():
    x, kernel = X.copy(), gi.motion_kernel(9, 30)
    x[20:23, 20:23] = x[44:47, 38:41] = 12
    y = noisy(ndimage.convolve(x, kernel), 0.01).clip(max=1.0)
    away = ndimage.distance_transform_edt(x < 2) > 6
    found, ignored = (
        gi.DeblurringProblem(kernel, sigma=0.01, prior="auto", insist=insist) for insist in (0, 1)
    )
    ringing = ignored.posterior_samples(y, 1).mean
    post = found.posterior_samples(y, 1)
    assert post.plan.saturation == 1
    assert np.std((post.mean - x)[away]) < 0.8 * np.std((ringing - x)[away])


def test_a_complex_image_is_restored_from_coils():
    rows, columns = np.indices(X.shape) / SIDE
    x = X * np.exp(2j * rows + 1j * columns**2)
    maps = np.exp([3j * rows - columns, columns - 1 - 2j * rows, 2j * columns - rows])
    y = noisy(np.stack([k_space(each * x) for each in maps]), 0.01)
    posts = [
        gi.MRIProblem(
            LINES, coil_maps=maps, complex_image=True, sigma=0.01, prior=prior
        ).posterior_samples(y, 16, burn_in=8, seed=0)
        for prior in (gi.NetworkPrior(), gi.TVPrior())
    ]
    learned, exact = (np.mean(np.abs(post.mean - x) ** 2) for post in posts)
    assert learned < 0.9 * exact
    # A circular Gaussian error is within 1.52 times its root mean square nine times in ten.
    assert np.mean(np.abs(posts[0].mean - x) < 1.52 * posts[0].std) > 0.83


def test_a_stack_is_deconvolved_along_its_third_axis_too():
    rng = np.random.default_rng(0)
    x = ndimage.gaussian_filter(1.0 * (rng.random((20, 32, 32)) < 0.003), 1.0) * 15 + 0.1
    kernel = ndimage.gaussian_filter(np.pad([[[1.0]]], [(6, 6), (3, 3), (3, 3)]), (2, 1, 1))
    y = noisy(ndimage.convolve(x, kernel, mode="wrap"), 0.005)
    problem = gi.DeblurringProblem(kernel, boundary="circular", sigma=0.005, prior="auto")
    post = problem.posterior_samples(gi.Image(y, "ZYX"), 1)
    assert isinstance(post.prior, gi.NetworkPrior)
    # Its profiles along z alone, which no method that works in slices could sharpen.
    before, after = (np.std((each - x).sum((1, 2))) for each in (y, post.mean))
    assert after < 0.6 * before
    assert cover(post, x) > 0.83


@pytest.mark.parametrize("as_tensor", [False, True])
def test_an_operator_of_ones_own_is_taken(as_tensor):
    matrix = np.random.default_rng(0).normal(size=(500, 32 * 32)) / 32
    x = photograph(32)
    y = noisy(matrix @ x.ravel(), 0.01)
    operator = gi.operators.Matrix(matrix, in_shape=x.shape)
    learned, exact = (
        gi.InverseProblem(operator, sigma=0.01, prior=prior).posterior_samples(
            torch.tensor(y) if as_tensor else y, 32, seed=0
        )
        for prior in ("auto", gi.TVPrior())
    )
    assert isinstance(learned.prior, gi.NetworkPrior)
    assert learned.psnr(x) > exact.psnr(x)


@pytest.mark.parametrize("sigma", [1e-3, 1e-7])
def test_data_with_next_to_no_noise_is_honest(sigma):
    y = noisy(ndimage.convolve(X, KERNEL, mode="wrap"), sigma)
    problem = gi.DeblurringProblem(KERNEL, boundary="circular", sigma=sigma, prior="auto")
    post = problem.posterior_samples(y, 1)
    assert post.psnr(X) > solved("blur").psnr(X) + 1
    assert cover(post, X) > 0.8


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        (gi.DeblurringProblem, {"kernel": np.ones(3) / 3}, "two sides of at least 16"),
        (gi.DeblurringProblem, {"kernel": KERNEL, "noise": "laplace"}, "no laplace noise"),
        (gi.DeblurringProblem, {"kernel": KERNEL, "sigma": "auto"}, "draws no sigma"),
        (gi.DenoisingProblem, {"sigma": 0.1, "saturation": 0.8}, "above saturation"),
    ],
)
def test_what_it_cannot_take_is_refused_by_name_or_left_to_the_chains(problem, options, cause):
    values = noisy(X[0] if np.ndim(options.get("kernel")) == 1 else X, 0.02)
    with pytest.raises(ValueError, match=cause):
        problem(**options, prior=gi.NetworkPrior()).plan(values)
    assert not isinstance(problem(**options, prior="auto").plan(values).prior, gi.NetworkPrior)

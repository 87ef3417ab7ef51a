"""Heavy-tailed noise, and a noise level and a strength that the chains infer."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage, special, stats
from skimage import data, transform, util

import glmimaging as gi
from glmimaging.noise.finding.level import noise_in_smooth_data
from glmimaging.observation.colour import OPPONENT_STRENGTHS, OPPONENT_TO_RGB
from glmimaging.samplers.gains import UnknownGain
from tests.support.backends import CPU, TORCH64
from tests.support.measurements import CASES
from tests.support.monte_carlo import assert_agree, assert_distribution, over_chains
from tests.support.references import difference_matrix, importance_sample, matrix_of

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
PHOTOGRAPH = data.camera()[100:164, 200:264] / 255


@pytest.mark.parametrize("backend", [CPU, TORCH64])
@pytest.mark.parametrize(("noise", "law"), [("laplace", stats.laplace), ("student-t", stats.t(1))])
def test_heavy_tailed_posterior(backend, noise, law):
    kernel, y = np.array([0.25, 0.75]), np.array([0.2, 0.9, 0.3, 0.4])
    blur = matrix_of(lambda x: 0.25 * np.roll(x, -1) + 0.75 * x, (4,))

    def log_density(x):
        return law.logpdf((x @ blur.T - y) / 0.1).sum(1) - (np.diff(x) ** 2).sum(1) / (2 * 0.2**2)

    def statistics(x):
        return np.concatenate([np.sin(x), np.cos(3 * x)], axis=-1)

    prior = gi.GaussianGradientPrior(0.2)
    problem = gi.DeblurringProblem(kernel, boundary="circular", sigma=0.1, noise=noise, prior=prior)
    draws = backend.posterior_draws(problem, y, chains=256, draws=30, burn_in=15)
    assert_agree(over_chains(statistics(draws)), importance_sample(log_density, statistics, y, 0.3))


@pytest.mark.parametrize("prior", [gi.TVPrior, gi.GMMGradientPrior])
def test_student_t_noise_withstands_salt_and_pepper(prior):
    x, rng = PHOTOGRAPH[:40, :40], np.random.default_rng(0)
    y = util.random_noise(rng.normal(x, 0.02), "s&p", rng, clip=False, amount=0.05)
    robust = gi.DenoisingProblem(sigma=0.02, noise="student-t", prior=prior())
    gaussian = gi.DenoisingProblem(sigma=np.std(y - x), prior=prior())
    posts = [problem.posterior_samples(y, 64, burn_in=30, seed=0) for problem in (robust, gaussian)]
    assert posts[0].psnr(x) > posts[1].psnr(x) + 3


def log_evidence(forward, y, sigma, precision, strength):
    """Of Gaussian noise and a Gaussian prior with the precision matrix strength**2 * precision."""
    total = forward.T @ forward / sigma**2 + strength**2 * precision
    pull = forward.T @ y / sigma**2
    misfit = y @ y / sigma**2 - pull @ np.linalg.solve(total, pull)
    normalisers = np.linalg.matrix_rank(precision) * np.log(strength) - len(y) * np.log(sigma)
    return normalisers - np.linalg.slogdet(total)[1] / 2 - misfit / 2


@pytest.mark.parametrize("unknown", ["sigma", "strength"])
@pytest.mark.parametrize(
    ("name", "channels", "backend"),
    [
        ("inpainting", 1, "cpu"),
        ("inpainting", 3, "cpu"),
        ("mri", 1, "cpu"),
        ("dct", 1, "torch"),
    ],
)
def test_unknowns_follow_their_exact_posteriors(unknown, name, channels, backend):
    case, rng = CASES[name], np.random.default_rng(0)
    make = partial(case.problem, channel_axis=0)
    sigma, spread = (0.3, 0.0) if unknown == "sigma" else (0.03, 0.3)
    y = make(sigma=sigma).simulate(spread * rng.normal(size=(channels, *case.shape)), seed=0)

    def parts(values):
        return np.stack([values.real, values.imag]) if np.iscomplexobj(y) else values

    shape = (channels, *case.shape)
    forward = matrix_of(
        lambda x: parts(np.array([case.measure(c)[case.observed] for c in x])), shape
    )
    rows = difference_matrix(case.shape) / 0.1
    colours = OPPONENT_TO_RGB * OPPONENT_STRENGTHS if channels == 3 else np.eye(1)
    evidence = partial(log_evidence, forward, parts(y[:, case.observed]).ravel())
    precision = np.kron(colours @ colours.T, rows.T @ rows)
    grid = np.geomspace(0.02, 2, 80)  # on which the hyperprior is flat, to a part in a hundred
    if unknown == "sigma":
        logs = [evidence(value, precision, 1) for value in grid]
        problem = make(sigma="auto", prior=gi.GaussianGradientPrior(0.1))
    else:
        logs = [evidence(sigma, precision, value) for value in grid]
        problem = make(sigma=sigma, prior=gi.GaussianGradientPrior(0.1, strength="auto"))

    post = problem.posterior_samples(y, 64 * 20, chains=64, burn_in=10, seed=0, backend=backend)
    assert list(post.hyperparameters) == [unknown]
    weights = special.softmax(logs)
    centre = weights @ np.log(grid)
    found = np.log(post.hyperparameters[unknown]).reshape(64, 20) - centre
    assert_agree(over_chains(found), 0.0)
    assert_agree(over_chains(found**2), weights @ (np.log(grid) - centre) ** 2)


@pytest.mark.parametrize("rate", [20.0, 400.0, 500.0, 600.0, 800.0, 1000.0, 8000.0])
def test_a_bounded_gain_settles_to_a_truncated_gamma(rate):
    gain = UnknownGain("sigma", (0,), 1000, 0.0, 0.0, smallest=0.8, largest=1.0)
    draws, rng = np.ones(2000), np.random.default_rng(0)
    for _ in range(60):
        draws = gain.next_square(draws, np.full_like(draws, 2 * rate), rng)
    edges = np.linspace(0.64, 1, 400_001)
    mass = np.cumsum(special.softmax(499 * np.log(edges) - rate * edges))
    assert_distribution(draws, lambda values: np.interp(values, edges, mass))


def noise_level(y):
    return noise_in_smooth_data(y, np.ones(y.shape, bool), y.ndim)


@pytest.mark.parametrize("shape", [(4000,), (64, 70), (16, 17, 18)])
def test_noise_estimate_is_unbiased_beside_edges(shape):
    x = (np.arange(shape[-1]) > shape[-1] / 3) * np.ones(shape)
    ys = x + 0.1 * np.random.default_rng(0).standard_normal((40, *shape))
    assert_agree(over_chains([[noise_level(y).estimate] for y in ys]), 0.1)


@pytest.mark.parametrize("prior", [gi.GaussianGradientPrior(), gi.TVPrior(), gi.GMMGradientPrior()])
def test_noise_bounds_hold_on_draws_from_the_prior(prior):
    images = prior.sample((36, 36), 100, chains=4, burn_in=40, seed=0).samples
    rng, sigmas = np.random.default_rng(0), np.geomspace(0.01, 0.3, len(images))
    levels = [noise_level(rng.normal(x, sigma)) for x, sigma in zip(images, sigmas, strict=True)]
    least, most = np.transpose(levels)[1:3] / sigmas
    assert np.sum((least > 1) | (most < 1)) <= stats.binom(100, 0.02).ppf(0.999)
    assert np.median(most[sigmas > 0.1]) < 1.2


@pytest.mark.parametrize(
    "spoil",
    [
        lambda y: np.pad(y, ((31, 0), (0, 40)), constant_values=0.5),
        lambda y: np.pad(y, 12, "edge"),
        lambda y: np.clip(y, 0, 1),
        lambda y: np.clip(np.round(255 * y), 0, 255) / 255,
    ],
    ids=["blank margins", "repeated edges", "clipped", "8-bit"],
)
def test_regions_that_show_less_noise_do_not_lower_its_bound(spoil):
    x = np.tile(np.repeat([0.0, 0.5, 1.0], 48), (96, 1))
    _, least, most, _ = noise_level(spoil(np.random.default_rng(0).normal(x, 0.05)))
    assert 0.04 < least < 0.05 < most < 0.06


@pytest.mark.filterwarnings("ignore::glmimaging.UnitsWarning")
@pytest.mark.parametrize("shape", [(1,), (2, 2), (1, 300), (300, 2), (30, 30), (40, 1, 1)])
@pytest.mark.parametrize("slope", [0.0, 1e-3])
def test_sigma_of_noiseless_or_thin_data_is_small(shape, slope):
    y = slope * np.arange(np.prod(shape)).reshape(shape)
    prior = gi.TVPrior(spacing=(1,) * len(shape))
    post = gi.DenoisingProblem(sigma="auto", prior=prior).posterior_samples(y, 8, burn_in=4, seed=0)
    assert np.isfinite(post.mean).all()
    assert np.median(post.hyperparameters["sigma"]) < 0.1


def test_point_sources_and_a_sinogram_s_rim_do_not_pass_for_noise():
    rng = np.random.default_rng(0)
    stars = rng.random((64, 64)) * (rng.random((64, 64)) < 0.05)
    assert noise_level(rng.normal(stars, 0.01)).least < 0.01
    phantom = transform.resize(data.shepp_logan_phantom(), (128, 128))
    views = rng.normal(transform.radon(phantom, np.arange(0, 180, 3)).T, 0.05)
    assert noise_in_smooth_data(views, np.ones(views.shape, bool), axes=1).least < 0.05


def test_resampled_noise_draws_a_warning():
    y = ndimage.shift(np.random.default_rng(0).normal(PHOTOGRAPH, 0.05), 0.5, mode="mirror")
    with pytest.warns(UserWarning, match="white noise of one level"):
        post = gi.DenoisingProblem(sigma="auto").posterior_samples(y, 16, burn_in=20, seed=0)
    assert post.settings["sigma"] > 0.02


def test_fine_texture_is_not_taken_for_noise():
    y = np.random.default_rng(0).normal(data.grass()[:96, :96] / 255, 0.04)
    post = gi.DenoisingProblem(sigma="auto").posterior_samples(y, 32, chains=1, burn_in=40, seed=0)
    assert post.settings["sigma"] < 0.06


def test_a_sharpening_kernel_does_not_pass_for_noise():
    kernel, prior = np.array([[-1.0, 3.0, -1.0]]), gi.GaussianGradientPrior(0.02)
    x = prior.sample((36, 36), 1, seed=0).samples[0]
    y = gi.DeblurringProblem(kernel, sigma=0.02).simulate(x, seed=0)
    problem = gi.DeblurringProblem(kernel, sigma="auto", prior=prior)
    sigmas = problem.posterior_samples(y, 64, burn_in=40, seed=0).hyperparameters["sigma"]
    assert abs(sigmas.mean() - 0.02) < 4 * sigmas.std()


@pytest.mark.parametrize("prior", [gi.TVPrior(strength="auto"), gi.GMMGradientPrior()])
def test_sigma_of_a_photograph_is_found_and_does_not_collapse(prior):
    y = np.random.default_rng(0).normal(255 * PHOTOGRAPH, 12)
    problem = gi.DenoisingProblem(sigma="auto", prior=prior, data_range=255)
    post = problem.posterior_samples(y, 64, chains=2, burn_in=60, seed=0)
    assert post.hyperparameters["sigma"].shape == (64,)
    assert post.settings["sigma"] == pytest.approx(12, rel=0.15)

"""`PhotonNoise`, `bounds` and `saturation` as a user meets them."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import linalg, ndimage

import glmimaging as gi
from glmimaging.system import majorant
from tests.correctness.test_pixel_updates import exact_posterior, gradient_prior
from tests.support.measurements import CASES
from tests.support.monte_carlo import Estimate, assert_agree, assert_gaussian, over_chains
from tests.support.references import matrix_of

pytestmark = pytest.mark.filterwarnings("ignore")

STEPS = np.tile(np.repeat([2.0, 20.0], 6), (10, 1))
COUNTS = np.random.default_rng(0).poisson(STEPS)
BOX = np.full((3, 3), 1 / 9)
SHORT = {"n_samples": 16, "burn_in": 4, "seed": 0}
TV = {"prior": gi.TVPrior(0.2), "data_range": 20}


def test_simulated_data_has_the_stated_mean_and_variance():
    noise = gi.PhotonNoise(gain=2.5, offset=100, read_std=3, background=4, exposure=0.5)
    y = gi.DenoisingProblem(noise=noise).simulate(np.full(40_000, 130.0), seed=0)
    light = 0.5 * 30 + 4
    for values, expected in ((y, 100 + light), ((y - 100 - light) ** 2, 2.5 * light + 9)):
        assert_agree(Estimate(values.mean(), values.std() / 200), expected)


def test_simulated_data_stops_at_saturation():
    assert gi.DenoisingProblem(noise="photon", saturation=15).simulate(STEPS, seed=0).max() == 15


def test_gain_and_offset_only_change_the_units():
    plain = gi.DeblurringProblem(BOX, noise="photon", **TV).posterior_samples(COUNTS, **SHORT)
    camera = gi.DeblurringProblem(
        BOX, noise=gi.PhotonNoise(gain=4, offset=1000), **TV | {"data_range": 80}
    ).posterior_samples(1000 + 4 * COUNTS.astype(np.uint16), **SHORT)
    np.testing.assert_allclose((camera.samples - 1000) / 4, plain.samples, atol=1e-3)


def test_nan_is_the_same_as_no_exposure():
    exposure = np.ones(STEPS.shape)
    exposure[3:5, 4] = 0
    with_nan, unexposed = (
        gi.DenoisingProblem(noise=noise, **TV).posterior_samples(y, **SHORT)
        for noise, y in (
            (gi.PhotonNoise(), np.where(exposure, COUNTS, np.nan)),
            (gi.PhotonNoise(exposure=exposure), np.where(exposure, COUNTS, -7.5)),
        )
    )
    np.testing.assert_array_equal(with_nan.samples, unexposed.samples)


MEASUREMENTS = {
    "inpainting": lambda **o: gi.InpaintingProblem(gi.random_mask((12, 12), 0.6, seed=0), **o),
    "super-resolution": lambda **o: gi.SuperResolutionProblem(2, **o),
    "emission tomography": lambda **o: gi.TomographyProblem(np.arange(0, 180, 20), **o),
    "own matrix": lambda **o: gi.InverseProblem(
        gi.operators.Matrix(np.random.default_rng(0).random((60, 144)) ** 9, in_shape=(12, 12)), **o
    ),
}


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_the_draws_reproduce_the_total_of_the_counts(name):
    """Scaling x shows that the expected total is the counted one, less the prior's pull."""
    problem = MEASUREMENTS[name](noise="photon", **TV)
    y = problem.simulate(np.tile(np.repeat([2.0, 20.0], 6), (12, 1)), seed=0)
    post = problem.posterior_samples(y, 64, seed=0)
    operator, observed = problem.forward_operator((12, 12)), problem.observed_entries()
    totals = [np.sum(operator(x) * (1 if observed is None else observed)) for x in post.samples]
    energies = sum(np.abs(np.diff(post.samples, axis=a)).sum(axis=(1, 2)) for a in (1, 2)) / 4
    balance = totals + energies - y.sum() - 144
    assert post.samples.min() >= 0
    assert_agree(Estimate(balance.mean(), 1.5 * balance.std() / 8), 0.0)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.is_complex])
def test_distant_bounds_leave_every_problem_as_it_was(name):
    problem, y, mean, covariance = exact_posterior(CASES[name], gradient_prior, 0.1)
    problem.bounds = (-50, 50)
    post = problem.posterior_samples(y, 128, chains=128, burn_in=10, seed=0)
    assert_gaussian(np.asarray(post, np.float64), mean, linalg.inv(covariance))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("bounds", [(0.1, 0.7), (1000.1, 1000.7)])
def test_rounding_takes_no_draw_beyond_a_bound(bounds, dtype):
    y = (bounds[0] + STEPS / 2 - 5).astype(dtype)
    problem = gi.DenoisingProblem(sigma=1e-3, bounds=bounds, data_range=1.3, prior=gi.TVPrior(9))
    draws = problem.posterior_samples(y, **SHORT).samples.astype(np.float64)
    assert bounds[0] <= draws.min() < bounds[0] + 1e-3
    assert bounds[1] - 1e-3 < draws.max() <= bounds[1]


def test_distant_bounds_leave_the_inferred_noise_and_strength_as_they_were():
    y = np.random.default_rng(0).normal(STEPS / 20, 0.1)
    prior, found = gi.TVPrior(strength="auto"), []
    for bounds in (None, (-50, 50)):
        problem = gi.DenoisingProblem(prior=prior, bounds=bounds)
        post = problem.posterior_samples(y, 512, chains=64, burn_in=60, seed=0)
        draws = np.stack(list(post.hyperparameters.values()), axis=-1)
        found.append(over_chains(draws.reshape(64, 8, 2)))
    assert_agree(*found)


def test_executors_checkpoints_and_files_keep_the_result(tmp_path):
    noise = gi.PhotonNoise(background=np.full(STEPS.shape, 0.1))
    problem = gi.DeblurringProblem(BOX, noise=noise, bounds=(0, 30), saturation=25, **TV)
    post = problem.posterior_samples(COUNTS, checkpoint=tmp_path / "run.npz", **SHORT)

    class Pickling(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            return super().submit(function, *pickle.loads(pickle.dumps(arguments)))

    with Pickling(2) as executor:
        again = problem.posterior_samples(COUNTS, executor=executor, **SHORT)
    np.testing.assert_array_equal(again.samples, post.samples)
    post.save(tmp_path / "post.npz")
    assert gi.load(tmp_path / "post.npz").settings == post.settings
    assert (post.settings["bounds"], post.settings["noise"]) == ([0, 30], "photon")
    problem.bounds = (0, 31)
    with pytest.raises(ValueError, match="data or model"):
        problem.posterior_samples(COUNTS, checkpoint=tmp_path / "run.npz", **SHORT)


def denoise(y=COUNTS, **options):
    return lambda: gi.DenoisingProblem(**TV | options).posterior_samples(y, **SHORT)


class Shrinking(gi.Prior):
    def unit_terms(self, shape, plane_axes):
        return [gi.Term(gi.operators.Identity(shape), gi.factors.Laplace())]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (denoise(COUNTS - 3, noise="photon"), "cannot lie below offset=0.*background"),
        (denoise(COUNTS / 7, noise="photon"), "fractional.*gain"),
        (denoise(noise="photon", sigma=1), "takes no sigma"),
        (denoise(noise=gi.PhotonNoise(exposure=np.ones(5))), "exposure has shape"),
        (denoise(noise="photon", bounds=(None, -1)), "no room.*offset=0"),
        (denoise(noise="photon", prior=Shrinking()), "need a prior that links only nearby"),
        (denoise(sigma=1, bounds=(1, 0)), "first of bounds must be less"),
        (denoise(sigma=1, bounds=5), "must be a pair"),
        (denoise(sigma=1, bounds="01"), "must be a pair"),
        (denoise(sigma=1, bounds=(0, np.nan)), "must be a pair"),
        (denoise(sigma=1, saturation=-1), "all of y is at or above"),
        (denoise(sigma=1, saturation=[1, 2]), "one number"),
        (denoise(sigma=1, saturation=20, noise="laplace"), "needs Gaussian or photon"),
        (lambda: gi.PhotonNoise(gain=0), "gain"),
        (lambda: gi.PhotonNoise(offset="none"), "offset must be one number"),
        (lambda: gi.PhotonNoise(read_std=-1), "read_std must not be negative"),
        (lambda: gi.PhotonNoise(background=[1, np.nan]), "background"),
        (lambda: gi.PhotonNoise(exposure=0), "nothing was observed"),
        (lambda: gi.DenoisingProblem(noise="photon").simulate(-STEPS), "below offset"),
        (lambda: gi.DenoisingProblem(noise=gi.PhotonNoise("auto")).simulate(STEPS), "needs data"),
        (
            lambda: gi.DeblurringProblem([[-0.1, 1.1]], noise="photon").posterior_samples(COUNTS),
            "negative weights",
        ),
        (
            lambda: gi.MRIProblem(STEPS > 0, noise="photon").posterior_samples(COUNTS + 0j),
            "complex",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("kind", ["blur", "signed blur", "matrix", "signed matrix"])
def test_the_pull_has_the_covariance_that_it_should(kind):
    generator = np.random.default_rng(0)
    entries = generator.random((9, 12) if "matrix" in kind else 4) - 0.4 * ("signed" in kind)
    operator = (
        gi.operators.Matrix(entries) if "matrix" in kind else gi.operators.Convolution(entries, 12)
    )
    weights, spreads = np.exp(generator.normal(0, 2, 9)), np.exp(generator.normal(0, 2, 12))
    rows = matrix_of(operator, (12,))
    gram = rows.T @ (weights[:, None] * rows)
    diagonal = majorant.MARGIN_FOR_ROOT * majorant.Majorant(operator, spreads)(weights[None])
    root = majorant.noise_of_gap(diagonal, lambda x: x @ gram, np.eye(12))
    ratios = linalg.eigvalsh(root.T @ root, np.diag(diagonal[0]) - gram)
    np.testing.assert_allclose(np.sqrt(ratios), 1, atol=8e-4)


def test_a_stack_with_channels_is_served():
    x = ndimage.gaussian_filter(np.random.default_rng(0).random((5, 6, 7, 3)), 1) * [5, 50, 500]
    problem = gi.DeblurringProblem(np.full((3, 3, 3), 1 / 27), noise="photon", channel_axis=-1)
    post = problem.posterior_samples(problem.simulate(x, seed=0), **SHORT)
    np.testing.assert_allclose(post.mean.mean(axis=(0, 1, 2)), x.mean(axis=(0, 1, 2)), rtol=0.5)

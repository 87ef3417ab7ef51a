"""The moments of TV posteriors with control variates, against plain draws from other samplers."""

import functools
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage

import glmimaging as gi
from glmimaging.chains import choice, workers
from glmimaging.chains.checkpoint import Checkpoint
from glmimaging.system import control
from tests.support.backends import CPU, TORCH64, skip_unless_slow_tests_run
from tests.support.monte_carlo import assert_agree, over_chains
from tests.support.references import difference_matrix, matrix_of, total_variation_chains

pytestmark = pytest.mark.filterwarnings("ignore")

SHAPE = (8, 16)
TV = {"sigma": 0.02, "prior": gi.TVPrior()}
BLUR = gi.gaussian_kernel(0.7)
CASES = {
    "denoising": (gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior()), SHAPE),
    "blur": (gi.DeblurringProblem(BLUR, **TV), SHAPE),
    "circular blur": (gi.DeblurringProblem(BLUR, boundary="circular", **TV), SHAPE),
    "motion": (gi.DeblurringProblem(gi.motion_kernel(3, 30), boundary="reflect", **TV), SHAPE),
    "super-resolution": (gi.SuperResolutionProblem(2, **TV), SHAPE),
    "mri": (gi.MRIProblem(gi.cartesian_mask((16, 16), 2, seed=0), **TV), (16, 16)),
    "dct": (
        gi.DCTInpaintingProblem(gi.dct_mask((16, 12), seed=0), sigma=0.005, prior=gi.TVPrior()),
        (16, 12),
    ),
    "colour": (gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior(), channel_axis=-1), (8, 8, 3)),
    "stack": (gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior()), (8, 8, 8)),
    "inferred": (gi.DeblurringProblem(BLUR, sigma="auto", prior=gi.TVPrior()), (12, 16)),
    "strength": (gi.DenoisingProblem(sigma=0.05, prior=gi.TVPrior(strength="auto")), SHAPE),
}


def data_of(name):
    problem, shape = CASES[name]
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 1.5)
    source = CASES["blur"][0] if name == "inferred" else problem
    return problem, source.simulate(0.2 + 0.5 * (field > 0), seed=0)


@functools.cache
def exact_moments(name):
    """The chains' means and variances, as (chains, 1, 2, ...)."""
    problem, y = data_of(name)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "plan_sweeps", lambda *_: None)
        post = problem.posterior_samples(y, 24 * 300, chains=24, burn_in=40, seed=0)
    assert post.settings["solver"] != "pixel updates"
    draws = post.samples.reshape(24, 300, -1).astype(np.float64)
    return np.stack([draws.mean(1), ((draws - draws.mean((0, 1))) ** 2).mean(1)], 1)[:, None]


def repeated_moments(name, backend, repeats=16, **options):
    problem, y = data_of(name)
    options = {"n_samples": 64, "chains": 4, "burn_in": 12, "moments": "rao-blackwell"} | options
    runs = [
        problem.posterior_samples(y, seed=1 + seed, backend=backend.name, **options)
        for seed in range(repeats)
    ]
    return np.array([[[np.ravel(run.mean), np.ravel(run.std) ** 2]] for run in runs], np.float64)


def check(found, exact):
    assert_agree(over_chains(found), over_chains(exact))
    # Pooled over the pixels, a bias of about 2% in the std would show.
    weights = 1 / exact[:, :, 1].mean(axis=(0, 1))
    assert_agree(*(over_chains(each[:, :, 1] @ weights) for each in (found, exact)))


@pytest.fixture
def filters(monkeypatch):
    """Those of the last run."""
    made, start = [], control.Control.__init__

    def record(self, filters, shape):
        start(self, filters, shape)
        made[:] = self, *filters

    monkeypatch.setattr(control.Control, "__init__", record)
    return made


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("backend", [CPU])
def test_they_are_right(backend, name, filters):
    check(repeated_moments(name, backend), exact_moments(name))
    assert filters


@pytest.mark.parametrize("backend", [CPU])
def test_they_agree_with_a_sampler_that_shares_no_code(backend, filters):
    shape, prior = (8, 8), gi.TVPrior(0.07)
    problem = gi.DeblurringProblem(BLUR, boundary="reflect", sigma=0.02, prior=prior)
    y = problem.simulate(0.2 + 0.5 * np.tri(*shape), seed=0)
    blur = matrix_of(lambda x: ndimage.convolve(x, BLUR), shape)
    draws = total_variation_chains(blur, y, 0.02, difference_matrix(shape), 0.07, 24, 200)
    exact = np.stack([draws, (draws - draws.mean((0, 1))) ** 2], 2)
    runs = [
        problem.posterior_samples(y, seed=seed, backend=backend.name, moments="rao-blackwell")
        for seed in range(16)
    ]
    check(np.array([[[run.mean.ravel(), run.std.ravel() ** 2]] for run in runs]), exact)
    assert filters


@pytest.mark.parametrize("name", ["denoising", "blur", "mri", "dct", "colour", "strength"])
@pytest.mark.parametrize("backend", [TORCH64])
def test_so_is_the_plain_code(backend, name, filters):
    if name != "denoising":
        skip_unless_slow_tests_run()
    check(
        repeated_moments(name, backend, 12, n_samples=48, chains=8, burn_in=5), exact_moments(name)
    )
    assert filters


@pytest.mark.parametrize("backend", [CPU])
def test_a_wrong_covariance_is_caught(backend, monkeypatch):
    diagonal = control._diagonal
    monkeypatch.setattr(control, "_diagonal", lambda operator: 1.06 * diagonal(operator))
    with pytest.raises(AssertionError, match="standard errors off"):
        check(repeated_moments("blur", backend), exact_moments("blur"))


@pytest.mark.parametrize("backend", [CPU])
def test_a_poor_filter_biases_nothing(backend, monkeypatch):
    monkeypatch.setattr(control, "CURVATURE", 0.02)
    check(repeated_moments("blur", backend), exact_moments("blur"))


@pytest.mark.parametrize(
    ("name", "boundary"),
    [("denoising", "reflect"), ("motion", "reflect"), ("mri", "circular"), ("dct", None)],
)
def test_the_known_covariance_is_the_filters_diagonal(name, boundary, filters):
    problem, y = data_of(name)
    problem.posterior_samples(y, 1, burn_in=0, seed=0, moments="rao-blackwell")
    made, operator = filters
    assert getattr(operator, "boundary", None) == boundary
    x = np.zeros((1, 1, *operator.in_shape))
    expected = np.diag(matrix_of(operator, operator.in_shape))
    np.testing.assert_allclose(made.visits(x, x).covariance.ravel(), expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["denoising", "blur", "mri", "dct", "colour"])
@pytest.mark.parametrize("backend", [CPU])
def test_they_are_less_noisy_than_conditional_moments(backend, name, monkeypatch):
    controlled = repeated_moments(name, backend, 6).var(axis=0).mean(axis=-1)
    monkeypatch.setattr(choice, "control_of", lambda model: None)
    conditional = repeated_moments(name, backend, 6).var(axis=0).mean(axis=-1)
    assert (controlled < conditional / 1.3).all()


@pytest.mark.parametrize(("n_samples", "chains"), [(2, 1), (2, 2), (5, 4), (16, 1)])
def test_the_shortest_runs_give_a_positive_std(n_samples, chains):
    problem, y = data_of("blur")
    options = {"chains": chains, "burn_in": 0, "seed": 0, "moments": "rao-blackwell"}
    assert (problem.posterior_samples(y, n_samples, **options).std > 0).all()


def test_executors_and_checkpoints_change_nothing(tmp_path, monkeypatch):
    problem, y = data_of("blur")
    run = functools.partial(problem.posterior_samples, y, 30, seed=0, moments="rao-blackwell")
    expected, whole, half = run(), tmp_path / "whole.npz", tmp_path / "half.npz"

    def keep_one_half_way(checkpoint, state):
        if state.groups[0].averages and not half.exists():
            checkpoint.save(state)
            shutil.copy(whole, half)

    with ThreadPoolExecutor(2) as pool:
        others = [run(executor=pool)]
    with monkeypatch.context() as patch:
        patch.setattr(workers.LocalWorkers, "round_seconds", 0)
        patch.setattr(Checkpoint, "save_if_due", keep_one_half_way)
        run(checkpoint=whole)
    with np.load(half) as stored:
        assert stored["sweeps_0"] == 1
        assert stored["controls_0"].any()
    for other in (*others, run(checkpoint=half)):
        np.testing.assert_array_equal([other.mean, other.std], [expected.mean, expected.std])

"""Burn-in, streaming moments, verdicts and threads."""

import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.chains import memory, schedule
from glmimaging.results.draws import Draws, Units
from glmimaging.system import conjugate_gradient

PROBLEM = gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior())
Y = PROBLEM.simulate(np.tile(np.repeat([0.2, 0.8], 10), (17, 1)), seed=0)


@pytest.mark.parametrize(("n_samples", "chains"), [(256, 4), (203, 4), (250, 3), (101, 1)])
def test_streamed_moments_are_those_of_the_draws(n_samples, chains):
    kept = PROBLEM.posterior_samples(Y, n_samples, chains=chains, seed=1, moments="samples")
    assert kept.samples.shape == (n_samples, *Y.shape)
    np.testing.assert_allclose(kept.mean, kept.samples.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(kept.std, kept.samples.std(axis=0, ddof=1), rtol=1e-9)

    streamed = PROBLEM.posterior_samples(
        Y, n_samples, chains=chains, seed=1, moments="samples", keep_samples=False
    )
    np.testing.assert_array_equal(streamed.mean, kept.mean)
    np.testing.assert_array_equal(streamed.std, kept.std)
    with pytest.raises(ValueError, match="keep_samples"):
        np.asarray(streamed)


def test_per_pixel_diagnostics_agree_with_arviz():
    arviz = pytest.importorskip("arviz")
    post = PROBLEM.posterior_samples(Y, seed=0)
    dataset = arviz.convert_to_dataset(post.samples.reshape(4, 64, *Y.shape))
    np.testing.assert_allclose(post.diagnostics.rhat, arviz.rhat(dataset, method="split").x)
    np.testing.assert_allclose(post.diagnostics.ess, arviz.ess(dataset, method="mean").x, rtol=1e-5)


def test_streamed_ess_is_right_for_independent_draws():
    problem = gi.DenoisingProblem(sigma=0.1, prior=gi.GaussianGradientPrior())
    post = problem.posterior_samples(Y, 4096, seed=0, keep_samples=False)
    assert post.diagnostics.burn_in == 0
    # 64 batch means give each pixel a relative error of sqrt(2 / 63). Allow for neighbours'
    # correlation by counting a quarter of the pixels.
    assert abs(np.mean(4096 / post.diagnostics.ess) - 1) < 4 * np.sqrt(2 / 63 / (Y.size / 4))


def test_memory_does_not_grow_when_draws_are_not_kept():
    def peak(n_samples):
        tracemalloc.start()
        PROBLEM.posterior_samples(np.tile(Y, (4, 4)), n_samples, seed=0, keep_samples=False)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(128)
    one_draw = 16 * Y.size * 4
    assert peak(1152) - peak(128) < 64 * one_draw


def test_threads_and_processes_change_nothing(monkeypatch):
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        results.append(PROBLEM.posterior_samples(Y, chains=6, seed=3).samples)
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor:
        results.append(PROBLEM.posterior_samples(Y, chains=6, seed=3, executor=executor).samples)
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])
    assert not np.array_equal(results[0], PROBLEM.posterior_samples(Y, chains=6, seed=4).samples)


def test_an_unseeded_run_can_be_repeated():
    post = PROBLEM.posterior_samples(Y)
    again = PROBLEM.posterior_samples(Y, seed=post.settings["seed"])
    np.testing.assert_array_equal(post.samples, again.samples)


@pytest.mark.parametrize("relaxation_time", [1, 5, 25])
def test_burn_in_outlasts_the_drift(relaxation_time):
    # An autoregression of unit variance that starts 100 standard deviations away.
    rng, keep = np.random.default_rng(0), np.exp(-1 / relaxation_time)
    left_over = []
    for _ in range(50):
        trace, sweeps = [np.full((4, 1), 100.0)], schedule.next_check(0)
        while len(trace) < schedule.MAX_BURN_IN:
            trace.append(keep * trace[-1] + np.sqrt(1 - keep**2) * rng.standard_normal((4, 1)))
        while sweeps < len(trace) and not schedule.has_settled(np.array(trace[:sweeps])):
            sweeps = schedule.next_check(sweeps)
        assert sweeps < 20 * relaxation_time + schedule.MIN_BURN_IN
        left_over.append(100 * keep**sweeps)
    assert np.mean(left_over) < 0.1


def test_a_short_run_of_a_slow_model_warns_and_says_what_to_do():
    prior = gi.GMMGradientPrior(weights=[0.5, 0.5], stds=[0.001, 0.2])
    with pytest.warns(gi.ConvergenceWarning, match="n_samples=") as caught:
        post = gi.DenoisingProblem(sigma=0.1, prior=prior).posterior_samples(Y, burn_in=0, seed=0)
    assert not post.diagnostics.converged
    assert caught[0].filename == __file__


def test_too_few_draws_are_not_called_converged():
    with pytest.warns(gi.ConvergenceWarning, match="too short"):
        post = PROBLEM.posterior_samples(Y, 3, seed=0)
    assert len(post.samples) == 3
    assert np.isnan(post.diagnostics.ess).all()


def test_a_solve_that_stops_short_warns(monkeypatch):
    monkeypatch.setattr(conjugate_gradient, "MAX_ITERATIONS", 2)
    problem = gi.DenoisingProblem(sigma=0.1, prior=gi.GaussianGradientPrior())  # which solves
    with pytest.warns(gi.ConvergenceWarning, match="linear solves"):
        problem.posterior_samples(Y, 64, burn_in=2, seed=0, backend="torch")


def test_a_run_that_cannot_fit_is_refused_with_what_would(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**30)
    with pytest.raises(ValueError, match="keep_samples=False"):
        PROBLEM.posterior_samples(Y, 10**7)
    with pytest.raises(ValueError, match="million values would fit"):
        PROBLEM.posterior_samples(np.broadcast_to(0.5, (5000, 5000)), keep_samples=False)


def test_the_progress_bar_shows_only_when_wanted(capsys):
    PROBLEM.posterior_samples(Y, seed=0)
    assert capsys.readouterr().err == ""
    PROBLEM.posterior_samples(Y, seed=0, progress=True)
    assert "100%" in capsys.readouterr().err


def test_short_chains_that_disagree_do_not_get_a_full_ess():
    apart = 10 * np.arange(4.0).reshape(4, 1, 1) + np.random.default_rng(0).normal(size=(4, 8, 5))
    assert (Draws(apart, np.full(4, 8), Units()).ess() < 10).all()


@pytest.mark.parametrize(("sigma", "scale"), [(1e-9, 0.1), (0.1, 1e-5)])
def test_scales_beyond_single_precision_are_not_called_converged(sigma, scale):
    problem = gi.DenoisingProblem(sigma=sigma, prior=gi.GaussianGradientPrior(scale))
    with pytest.warns(gi.ConvergenceWarning, match="single precision"):
        problem.posterior_samples(Y, 64, seed=0)


def test_one_draw_a_chain_after_a_given_burn_in_is_not_called_converged():
    with pytest.warns(gi.ConvergenceWarning, match="too short"):
        PROBLEM.posterior_samples(Y, 64, chains=64, burn_in=0, seed=0)
    assert PROBLEM.posterior_samples(Y, 64, chains=64, seed=0).diagnostics.converged


def test_a_function_of_the_draws_pickles():
    brightness = PROBLEM.posterior_samples(Y, seed=0).map(np.mean)
    assert pickle.loads(pickle.dumps(brightness)).mean == brightness.mean

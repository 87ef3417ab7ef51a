"""The network's posterior is a result like any other, in any units and with any axes."""

import json
import pickle

import numpy as np
import pytest
import torch
from scipy import stats

import glmimaging as gi
from glmimaging.noise.rician import mean_magnitude
from glmimaging.priors.network import _loaded
from tests.support.monte_carlo import assert_agree, over_chains
from tests.support.scenes import cells, photograph

X = photograph(64)[:45, :61]
Y = np.random.default_rng(0).normal(X, 0.08)


def denoised(y, n_samples=256, seed=0, keep_samples=True, **options):
    problem = gi.DenoisingProblem(prior=gi.NetworkPrior(), **options)
    return problem.posterior_samples(y, n_samples, seed=seed, keep_samples=keep_samples)


@pytest.fixture(scope="module")
def post():
    return denoised(Y)


@pytest.mark.parametrize(("scale", "offset"), [(255, 0), (1e-60, 0), (1e60, -3e60), (1, 1e7)])
def test_units_and_offset_change_nothing(post, scale, offset):
    other = denoised(scale * Y + offset)
    # A sigma that is found is rounded to three digits.
    np.testing.assert_allclose((other.mean - offset) / scale, post.mean, atol=2e-3)
    np.testing.assert_allclose(other.std / scale, post.std, rtol=0.03)


def test_draws_have_the_stated_moments_and_follow_the_seed(post):
    scaled = (post.samples - post.mean) / post.std
    assert_agree(over_chains(scaled[:, None]), 0.0)
    assert np.mean(scaled**2) == pytest.approx(1, abs=0.02)
    assert_agree(over_chains(scaled[:, None, ::4, ::4] ** 2), 1.0)
    np.testing.assert_array_equal(post[17], post.samples[17])
    np.testing.assert_array_equal(denoised(Y, 4)[3], post[3])
    other = denoised(Y, 4, seed=1)
    np.testing.assert_array_equal(other.mean, post.mean)
    assert not np.array_equal(other[0], post[0])


def test_intervals_are_those_of_the_gaussian_also_after_saving(post, tmp_path):
    post.save(tmp_path / "result.npz")
    for result in (post, gi.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(post))):
        np.testing.assert_allclose(
            result.interval(0.999)[1], stats.norm.ppf(0.9995, post.mean, post.std)
        )
        np.testing.assert_array_equal(result[5], post[5])
        assert result.plan == post.plan


def test_the_plan_of_found_noise_is_stored_whole(tmp_path):
    y = np.random.default_rng(0).poisson(2 + 60 * cells(64))
    post, labels = denoised(y, 2), (cells(64) > 0.5).astype(int)
    post.save(tmp_path / "result.npz")
    loaded = gi.load(tmp_path / "result.npz")
    assert loaded.plan == post.plan
    assert loaded.settings["noise"] == "photon"
    assert loaded.measure(labels)["sum_std"] == pytest.approx(np.sqrt(y[labels > 0].sum()), rel=0.2)


@pytest.mark.parametrize("keep_samples", [True, False])
def test_reports_say_that_it_is_learned(tmp_path, keep_samples):
    post = denoised(Y, keep_samples=keep_samples)
    for suffix in ("html", "json"):
        post.report(tmp_path / f"report.{suffix}", ground_truth=X)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "This posterior is learned" in page
    assert "R-hat" not in page
    assert json.loads((tmp_path / "report.json").read_bytes())["learned"]


def test_channels_of_colour_are_restored_as_each_is_alone():
    colour = np.stack([X, X**2, X[::-1]], -1)
    y = np.random.default_rng(0).normal([colour, colour[:, ::-1]], 0.05)
    movie = denoised(gi.Image(y, "CYXS"), sigma=0.05)
    np.testing.assert_allclose(movie.mean[1], denoised(y[1], sigma=0.05, channel_axis=-1).mean)
    assert movie[0].shape == y.shape


@pytest.mark.parametrize("fault", ["noisy red", "no blue", "a hole in blue"])
def test_one_poor_colour_does_not_harm_the_others(fault):
    x = np.stack([X, X**2, X[::-1]], -1)
    y = np.random.default_rng(0).normal(x, [0.4 if fault == "noisy red" else 0.02, 0.02, 0.02])
    y[{"no blue": np.s_[..., 2], "a hole in blue": np.s_[9:30, 9:30, 2]}.get(fault, np.s_[:0])] = (
        np.nan
    )
    post = denoised(y, channel_axis=-1)
    assert np.std((post.mean - x)[..., 1]) < 0.02
    assert (np.mean(np.abs(post.mean - x) < 1.645 * post.std, (0, 1)) > 0.75).all()


def test_an_earlier_plan_is_checked_against_new_data_and_keeps_its_mosaic(post):
    problem = gi.DenoisingProblem(prior=gi.NetworkPrior())
    with pytest.warns(gi.ModelWarning, match="times what was stated"):
        problem.posterior_samples(np.random.default_rng(1).normal(X, 0.3), plan=post.plan)
    mosaic = denoised(gi.Image(Y, bayer="RGGB"))
    np.testing.assert_array_equal(problem.posterior_samples(Y, plan=mosaic.plan).mean, mosaic.mean)


def test_one_draw_keeps_its_std(post, tmp_path):
    denoised(Y, 1, keep_samples=False).save(tmp_path / "result.npz")
    np.testing.assert_array_equal(gi.load(tmp_path / "result.npz").std, post.std)


def test_the_callers_settings_of_torch_change_nothing(post):
    _loaded.cache_clear()
    torch.set_default_dtype(torch.float64)
    try:
        with torch.autocast("cpu", torch.bfloat16):
            np.testing.assert_allclose(denoised(Y)[:2], post[:2], atol=1e-4)
    finally:
        torch.set_default_dtype(torch.float32)


def test_a_tensor_gives_tensors(post):
    result = denoised(torch.tensor(Y, dtype=torch.float32))
    assert result.mean.dtype == result[0].dtype == torch.float32
    np.testing.assert_allclose(result.mean, post.mean, atol=2e-3)


def test_torchs_own_random_numbers_are_left_alone():
    _loaded.cache_clear()
    before = torch.get_rng_state()
    denoised(Y)[0]
    assert torch.equal(torch.get_rng_state(), before)


def test_the_error_bars_hold_in_a_hole():
    y = Y.copy()
    y[10:34, 20:44] = np.nan
    post, hole = denoised(y), np.isnan(y)
    assert np.mean((np.abs(post.mean - X) < 1.645 * post.std)[hole]) > 0.8
    assert post.std[22, 32] > 2 * np.median(post.std[~hole])


@pytest.mark.parametrize(
    ("problem", "y", "cause"),
    [
        (gi.DenoisingProblem(prior=gi.NetworkPrior()), Y[:9], "at least 16 pixels"),
        (gi.DenoisingProblem(prior=gi.NetworkPrior(), noise="laplace"), Y, "no laplace noise"),
        (gi.DenoisingProblem(prior=gi.NetworkPrior(), sigma="auto"), Y, "draws no sigma"),
        (gi.DenoisingProblem(prior=gi.TVPrior(), noise="rician"), abs(Y), "leave out prior"),
        (gi.DenoisingProblem(prior=gi.TVPrior()), gi.Image(Y, bayer="RGGB"), "colour mosaic"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(problem, y, cause):
    with pytest.raises(ValueError, match=cause):
        problem.posterior_samples(y)


@pytest.mark.parametrize("weights", [b"", b"junk" * 9, "not base64!", 3])
def test_faulty_weights_are_refused(weights):
    with pytest.raises(ValueError, match=r"weights|ase64"):
        gi.NetworkPrior(weights)


def test_rician_noise_is_simulated_by_rices_law():
    y = gi.DenoisingProblem(sigma=2, noise="rician").simulate(np.full((100, 100), 3.0), seed=0)
    assert stats.kstest(y.ravel(), stats.rice(1.5, scale=2).cdf).pvalue > 1e-4
    assert mean_magnitude(np.array(3.0), np.array(2.0)) == pytest.approx(
        stats.rice(1.5, scale=2).mean()
    )

"""What a result can be asked: functions of the image, intervals and PSNR."""

import numpy as np
import pytest
import torch
from scipy import stats

import glmimaging as gi
from tests.support.results import noisy_result, result_of


def test_a_contrast_has_the_exact_gaussian_posterior():
    y, sigma, scale = np.linspace(0.45, 0.55, 12), 0.1, 0.05
    differences = np.diff(np.eye(12), axis=0)
    covariance = np.linalg.inv(np.eye(12) / sigma**2 + differences.T @ differences / scale**2)
    weights = np.repeat([-1, 1], 6) / 6
    exact = stats.norm(weights @ covariance @ y / sigma**2, np.sqrt(weights @ covariance @ weights))

    problem = gi.DenoisingProblem(sigma=sigma, prior=gi.GaussianGradientPrior(scale=scale))
    post = problem.posterior_samples(y, 2000, seed=0)
    contrast = post.map(lambda x: x[6:].mean() - x[:6].mean())
    brighter = post.map(lambda x: x[6:].mean() > x[:6].mean())

    # Five standard errors, counting only every second draw as independent.
    error = 5 / np.sqrt(1000)
    assert contrast.mean == pytest.approx(exact.mean(), abs=error * exact.std())
    assert contrast.std == pytest.approx(exact.std(), rel=error / np.sqrt(2))
    assert exact.cdf(contrast.interval(0.9)) == pytest.approx([0.05, 0.95], abs=error * 0.22)
    assert brighter.mean == pytest.approx(
        exact.sf(0), abs=error * np.sqrt(exact.sf(0) * exact.cdf(0))
    )
    assert contrast.diagnostics.converged
    assert contrast.diagnostics.ess > 1000
    assert f"{contrast.mean:.3f} {contrast.diagnostics.rhat:.1f}".endswith(" 1.0")


@pytest.mark.parametrize("function", [lambda x: x[1:3, 2], np.fft.fft, lambda x: int(x.argmax())])
def test_the_values_are_the_functions_draw_by_draw(function):
    result, _ = noisy_result((4, 5), 403, dtype=np.float64)
    expected = np.array([function(x) for x in result.samples])
    derived = result.map(function)
    np.testing.assert_array_equal(derived.samples, expected)
    np.testing.assert_allclose(derived.mean, expected.mean(axis=0))
    np.testing.assert_allclose(derived.std, expected.std(axis=0, ddof=1))
    assert derived.diagnostics.rhat.shape == derived.diagnostics.ess.shape == expected.shape[1:]


def test_a_function_that_writes_to_its_argument_harms_nothing():
    result, _ = noisy_result((4, 5))
    before = result._record.draws.values()
    result.map(lambda x: x.fill(0) or 1)
    np.testing.assert_array_equal(result.samples, before)


def test_tensors_go_in_and_come_out():
    result, _ = noisy_result((4, 5), 200, device="cpu")
    peak = result.map(torch.max)
    torch.testing.assert_close(peak.mean, result.samples.amax(dim=(1, 2)).mean())
    assert all(
        torch.is_tensor(x) and x.shape == () for x in (*peak.interval(), peak.diagnostics.ess)
    )


def test_chains_that_disagree_about_the_function_are_reported():
    values = np.random.default_rng(0).standard_normal((4, 50, 400))
    values[0] += 0.2  # little for one pixel, but four standard deviations of their mean
    result = result_of(values.reshape(200, 400))
    with pytest.warns(gi.ConvergenceWarning, match="R-hat of the function"):
        assert not result.map(np.mean).diagnostics.converged
    assert result.map(lambda x: x[0]).diagnostics.converged


def test_a_function_of_a_run_that_failed_has_failed_too():
    assert not noisy_result((4,), 200, converged=False)[0].map(np.mean).diagnostics.converged


def test_channels_are_kept_only_with_the_shape():
    result, _ = noisy_result((4, 5, 3), 200, channel_axis=-1)
    assert result.map(np.square).settings["channel_axis"] == -1
    assert "channel_axis" not in result.map(lambda x: x[..., 0]).settings


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (3, "function must be callable"),
        (lambda x: None, "draw 0 must be numeric"),
        (lambda x: np.nan, "draw 0 must be finite"),
        (lambda x: x[x > 0.5], "has shape"),
    ],
)
def test_a_bad_function_is_refused(function, cause):
    with pytest.raises(ValueError, match=cause):
        noisy_result((20, 20))[0].map(function)


def test_a_function_needs_the_draws():
    with pytest.raises(ValueError, match="keep_samples"):
        noisy_result((4,), keep_samples=False)[0].map(np.mean)


@pytest.mark.filterwarnings("ignore:An interval of level")
@pytest.mark.parametrize("n_samples", [1, 6, 131])
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_intervals_are_numpys_quantiles(n_samples, dtype):
    result, _ = noisy_result((41, 50), n_samples, dtype, chains=min(4, n_samples))
    values = np.abs(result.samples) if dtype is np.complex128 else result.samples
    expected = np.quantile(values, [0.05, 0.95], axis=0, method="weibull")
    np.testing.assert_allclose(result.interval(0.9), expected, atol=1e-6)
    assert result.interval()[0].dtype == result.std.dtype


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("level", "needed"), [(0.5, 3), (0.9, 19), (0.95, 39), (0.99, 199)])
def test_an_interval_beyond_the_draws_says_how_many_it_needs(level, needed):
    draws = np.arange(float(needed))[:, None]
    np.testing.assert_allclose(
        result_of(draws, chains=1).interval(level), [[0], [needed - 1]], 0, 1e-9
    )
    with pytest.warns(gi.ConvergenceWarning, match=f"n_samples={needed} "):
        result_of(draws[1:], chains=1).interval(level)
    with pytest.warns(gi.ConvergenceWarning, match=f"n_samples={needed} "):
        gi.diagnostics.coverage(draws[1:], [1.0], [0.1, level])


def test_one_draw_has_an_unknown_std(tmp_path):
    prior = gi.GaussianGradientPrior()
    kept, streamed = (prior.sample(5, 1, seed=0, keep_samples=keep) for keep in (True, False))
    kept.save(tmp_path / "one.npz")
    for result in (kept, streamed, kept.map(np.max), gi.load(tmp_path / "one.npz")):
        assert np.isnan(result.std).all()
        assert np.isfinite(result.mean).all()
    assert np.isnan(streamed.interval()).all()


@pytest.mark.parametrize("name", ["rhat", "ess", "autocorrelation", "efficiency"])
def test_a_result_is_not_mistaken_for_chains(name):
    with pytest.raises(ValueError, match="not a result"):
        getattr(gi.diagnostics, name)(noisy_result((8, 8))[0])


def test_intervals_leave_the_draws_in_their_order():
    values = np.random.default_rng(0).permutation(np.arange(1.0, 20))[:, None]
    result = result_of(values, chains=1)
    np.testing.assert_allclose(result.interval(0.8), [[2], [18]])
    np.testing.assert_array_equal(result.samples, values)


@pytest.mark.parametrize(("scale", "factor"), [(1.0, 255), (255.0, 1 / 255)])
def test_a_ground_truth_in_other_units_is_pointed_out(scale, factor):
    result, truth = noisy_result((8, 8), scale=scale)
    with pytest.warns(gi.UnitsWarning, match="ground_truth"):
        result.psnr(truth * factor)


@pytest.mark.filterwarnings("error")
def test_psnr_of_integers_does_not_wrap_around():
    result = result_of(np.full((4, 2, 2), 10, np.float32), data_range=255.0)
    assert result.psnr(np.full((2, 2), 61, np.uint8)) == pytest.approx(20 * np.log10(5))


def test_a_result_is_a_sequence_of_its_draws():
    post = result_of(draws := np.random.default_rng(0).random((10, 2, 3)))
    for index in (0, 7, -1, np.int64(2), slice(2, 5), (slice(None), 1, 2)):
        np.testing.assert_array_equal(post[index], draws[index])
    with pytest.raises(IndexError):
        post[10]
    np.testing.assert_array_equal(list(post), draws)
    for function in (np.mean, np.std, np.median):
        np.testing.assert_allclose(function(post, axis=0), function(draws, axis=0))
    assert np.concatenate([post, post]).shape == (20, 2, 3)

"""The statistics behind the model check, against independent answers."""

import numpy as np
import pytest
from scipy import stats

from glmimaging import factors
from glmimaging.check import counts, residuals
from glmimaging.check.data_noise import noise_in_data
from glmimaging.check.risk import estimate_risk
from glmimaging.observation.chance import STANDARD_ERRORS, power_bounds, scatter
from glmimaging.observation.clipping import find_clipping

ALL = np.asarray(True)


@pytest.mark.parametrize("count", [16, 300, 10**6])
def test_bounds_on_a_power_are_those_of_chi_squared(count):
    tail = stats.norm.cdf(-STANDARD_ERRORS)
    wanted = 2 * count / stats.chi2.ppf([1 - tail, tail], count)
    np.testing.assert_allclose(power_bounds(2.0, count), wanted, rtol=0.03)


def test_a_scatter_is_distinct_and_favours_no_column():
    chosen = scatter(1024 * 1024, 4096)
    assert len(np.unique(chosen)) == 4096
    assert stats.chisquare(np.bincount(chosen % 8)).pvalue > 0.001


@pytest.mark.parametrize(
    ("factor", "reference"),
    [(factors.Laplace(1.0), stats.laplace), (factors.StudentT(1.0, 1.0), stats.cauchy)],
)
def test_normal_scores_match_quantiles(factor, reference):
    scores = np.linspace(-2.9, 2.9, 30)
    found = residuals.NormalScores(factor)(reference.ppf(stats.norm.cdf(scores)))
    np.testing.assert_allclose(found, scores, atol=0.005)


@pytest.mark.parametrize("share", [1.0, 0.3])
@pytest.mark.parametrize(("shape", "axes"), [((9001,), 1), ((3, 61, 50), 2), ((21, 20, 23), 3)])
def test_white_residuals_have_unit_power_at_every_scale(shape, axes, share):
    rng = np.random.default_rng(0)
    live = rng.random(shape) < share
    drawn = (0.8 * rng.normal(size=shape) + 0.6 * rng.normal(size=(4, *shape))) * live
    scales = residuals.scales_of(drawn, live, axes)
    assert len(scales) >= 3
    for scale in scales:
        error = 4 * np.sqrt(2 / scale.blocks)
        assert (scale.power, scale.spread / 0.36) == pytest.approx((1, 1), abs=error)


@pytest.mark.parametrize("read_std", [0, 0.1, 0.3, 1.5, 3])
@pytest.mark.parametrize("mean", [0.01, 1, 11, 13, 1e3, 1e6])
def test_scores_of_counts_are_standard_normal_at_every_scale(mean, read_std):
    rng = np.random.default_rng(0)
    live = rng.random((128, 128)) < 0.8
    expected = mean * rng.uniform(0.8, 1.2, (1, 128, 128)) * live
    found = rng.normal(rng.poisson(expected), read_std) * live
    scores, scales = counts.scores_and_scales(found, expected, read_std**2, live, 2)
    scores = scores[0][live]
    assert stats.ttest_1samp(scores, 0).pvalue > 1e-4
    assert abs(stats.skew(scores)) < 4 * np.sqrt(6 / scores.size)
    for scale in scales:
        assert scale.power == pytest.approx(1, abs=4 * np.sqrt(2 / scale.blocks))


def test_blocks_show_a_wrong_rate_that_single_faint_counts_hide():
    found = np.random.default_rng(0).poisson(0.03, (1, 256, 256))
    expected, live = np.full(found.shape, 0.01), np.ones((256, 256), bool)
    _, scales = counts.scores_and_scales(found, expected, 0, live, 2)
    assert scales[0].power < 1.2
    assert scales[-1].power > 20


@pytest.mark.parametrize(("mean", "least"), [(1.5, 1), (3, 5), (1000, 990)])
def test_saturated_counts_are_imputed_from_their_tail(mean, least):
    uniform = (np.arange(2000) + 0.5) / 2000
    found = counts.beyond_saturation(np.array(1.0 * least), np.full(2000, mean), 0, uniform)
    wanted = stats.poisson.isf((1 - uniform) * stats.poisson.sf(least - 1, mean), mean)
    assert np.abs(found - wanted).max() <= 1
    assert found.mean() == pytest.approx(wanted.mean(), abs=0.03 * mean**0.5)


def test_steins_interval_holds_the_error_of_a_wrong_gamma_prior_on_counts():
    """The prior has the shape 8 and the truth 2, both with the mean 2."""
    rng, runs, held = np.random.default_rng(0), 300, 0
    for _ in range(runs):
        found = rng.poisson(x := rng.gamma(2, 1, 2000))
        mean = (8 + found) / 5
        risk = estimate_risk(found, np.sqrt(mean), mean, mean / 5, 10**6, weights=found / mean)
        held += risk.squared_error[0] < np.mean((mean - x) ** 2) < risk.squared_error[2]
    assert stats.binomtest(held, runs, 0.9).pvalue > 0.001


def test_steins_interval_holds_the_error_of_a_wrong_gaussian_prior():
    """The prior's std is 1 and the truth's 1.5, so the posterior is known in closed form."""
    rng, runs, held = np.random.default_rng(0), 300, 0
    sigma = rng.uniform(1, 2, 2000)
    gain = 1 / (1 + sigma**2)
    for _ in range(runs):
        x = rng.normal(0, 1.5, sigma.shape)
        y = rng.normal(x, sigma)
        low, _, high = estimate_risk(y, sigma, gain * y, gain * sigma**2, 10**6).squared_error
        held += low < np.mean((gain * y - x) ** 2) < high
    assert stats.binomtest(held, runs, 0.9).pvalue > 0.001


@pytest.mark.parametrize(("shape", "axes"), [((4000,), 1), ((2, 90, 70), 2), ((700, 700), 2)])
def test_the_noise_in_data_lies_within_its_bounds(shape, axes):
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.normal(0, 0.02, shape[-1])) + rng.normal(0, 0.2, shape)
    level = noise_in_data(y, np.asarray(0.1), ALL, axes).overall
    assert 1.6 < level.least <= 2.02
    assert 1.98 <= level.most < 2.3


@pytest.mark.parametrize("share", [0.3, 0.6, 0.95])
def test_gaps_do_not_bias_the_noise_in_data(share):
    rng = np.random.default_rng(0)
    observed = rng.random((200, 200)) < share
    y = (np.linspace(0, 5, 200) + rng.normal(0, 0.2, observed.shape)) * observed
    level = noise_in_data(y, np.asarray(0.1), observed, 2).overall
    assert 1.4 < level.least <= 2 <= level.most < 2.3


def test_stars_are_not_taken_for_noise():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(128, 128)) + 30 * (rng.random((128, 128)) < 0.01)
    noise = noise_in_data(y, np.asarray(1.0), ALL, 2)
    assert noise.overall.least < 1.1
    assert noise.bright.least < 1.35 * noise.dark.most


def test_clipped_and_blank_values_are_found_and_rounded_ones_are_not():
    y = np.random.default_rng(0).normal(size=(100, 100))
    assert find_clipping(y, ALL) is None
    assert find_clipping(np.rint(2 * y), ALL) is None
    assert find_clipping(np.minimum(y, 1), ALL).shares == {1.0: np.mean(y >= 1)}
    holes = np.arange(100) < 20
    assert find_clipping(y * ~holes, ALL).shares == {0.0: 0.2}
    assert find_clipping(y * ~holes, ~holes) is None

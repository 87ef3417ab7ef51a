import numpy as np
import pytest
from scipy import stats

import glmimaging as gi
from glmimaging.diagnostics import coverage
from tests.support.monte_carlo import Estimate, assert_agree

LEVELS = np.array([0.5, 0.9])
PIXELS = 20_000


def assert_share(share, expected):
    assert_agree(Estimate(share, np.sqrt(expected * (1 - expected) / PIXELS)), expected)


def test_a_further_draw_is_covered_at_the_stated_level_even_with_few_draws():
    values = np.random.default_rng(0).exponential(size=(20, PIXELS))
    assert_share(coverage(values[1:], values[0], LEVELS), LEVELS)


def test_intervals_of_half_the_width_cover_what_theory_says():
    draws = np.broadcast_to(stats.norm.ppf(np.arange(1, 100) / 100)[:, None], (99, PIXELS))
    truth = 2 * np.random.default_rng(0).standard_normal(PIXELS)
    assert_share(coverage(draws, truth), 2 * stats.norm.cdf(stats.norm.ppf(0.95) / 2) - 1)


def test_a_result_is_judged_as_its_draws_are():
    truth = np.linspace(0, 1, 120).reshape(10, 12)
    problem = gi.DenoisingProblem(sigma=0.1, prior=gi.GaussianGradientPrior(0.02))
    post = problem.posterior_samples(problem.simulate(truth, seed=0), 64, seed=0)
    np.testing.assert_array_equal(
        coverage(post, truth, LEVELS), coverage(post.samples, truth, LEVELS)
    )
    assert isinstance(coverage(post, truth), float)


def test_complex_images_are_compared_by_magnitude():
    draws = np.linspace(1, 2, 19)[:, None] * np.array([1j, -1])
    assert coverage(draws, [-1.5, 3j]) == 0.5


@pytest.mark.parametrize(
    ("truth", "level", "message"),
    [
        ([0, 0], 0.9, "ground_truth has shape"),
        ([0, np.nan, 0], 0.9, "finite"),
        ([0] * 3, 90, "level"),
    ],
)
def test_bad_input_is_named(truth, level, message):
    with pytest.raises(ValueError, match=message):
        coverage(np.zeros((19, 3)), truth, level)

"""A factor, a prior and a problem from outside the package, through public names alone."""

import numpy as np
import pytest
from scipy import special, stats

import glmimaging as gi
from tests.support.monte_carlo import (
    assert_agree,
    assert_distribution,
    assert_gaussian,
    over_chains,
)
from tests.support.references import importance_sample


class Contaminated(gi.factors.Factor):
    """A standard normal that is five times as wide with the probability `share`, for each row."""

    is_scale_mixture = True
    largest_precision = 1.0

    def __init__(self, share, scale=1.0):
        super().__init__(scale=scale)
        self.share = np.asarray(share)

    def standard_log_density(self, u):
        return np.logaddexp(np.log(1 - self.share) - u**2 / 2, np.log(self.share / 5) - u**2 / 50)

    def draw_gaussians(self, u, random):
        log_odds = np.log(self.share / 5 / (1 - self.share)) + 0.48 * np.asarray(u) ** 2
        is_wide = np.asarray(random.uniform(u)) < special.expit(log_odds)
        precision = np.where(is_wide, 1 / 25, 1.0)
        return 0.0, u.new_tensor(precision) if hasattr(u, "new_tensor") else precision

    def standard_sample(self, generator, shape):
        is_wide = generator.random(shape) < self.share
        return np.where(is_wide, 5, 1) * generator.standard_normal(shape)


class CurvaturePrior(gi.Prior):
    def unit_terms(self, shape, plane_axes):
        slopes = gi.operators.Differences(shape, axes=[-1])
        bends = gi.operators.FilterBank([[1.0, -2.0, 1.0]], shape)
        return [gi.Term(slopes, gi.factors.Laplace(0.5)), gi.Term(bends, Contaminated(0.2, 0.1))]


class PairSumProblem(gi.Problem):
    def forward_operator(self, grid):
        return gi.operators.Matrix(np.kron(np.eye(grid[0] // 2), [1.0, 1.0]))

    def image_shape(self, data_shape):
        return (2 * data_shape[0],)


Y = np.array([0.4, 1.3])


def log_posterior(x):
    bends = np.diff(x, 2)
    of_bends = np.log(
        0.8 * stats.norm.pdf(bends, 0, 0.1) + 0.2 * stats.norm.pdf(bends, 0, 0.5) + 1e-300
    )
    misfit = (x.reshape(-1, 2, 2).sum(axis=2) - Y) / 0.2
    return of_bends.sum(1) - np.abs(np.diff(x)).sum(1) / 0.5 - (misfit**2).sum(1) / 2


def moments(x):
    return np.concatenate([x, x**2, np.abs(np.diff(x, 2))], axis=-1)


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
@pytest.mark.parametrize("name", ["auto", "torch"])
def test_all_three_agree_with_importance_sampling(name):
    problem = PairSumProblem(sigma=0.2, prior=CurvaturePrior())
    post = problem.posterior_samples(Y, 12_800, chains=128, burn_in=30, seed=0, backend=name)
    assert post.settings["backend"] == name.replace("auto", "cpu")
    assert post.settings["prior"]["type"] == "CurvaturePrior"
    reference = importance_sample(log_posterior, moments, np.repeat(Y / 2, 2), 0.2)
    assert_agree(over_chains(moments(post.samples.reshape(128, 100, 4))), reference)


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
@pytest.mark.parametrize("method", ["direct", "gibbs", "mala"])
def test_a_factor_may_have_a_parameter_for_each_row(method):
    shares = np.array([0.1, 0.8])
    model = gi.ProductOfExperts([gi.Term(np.eye(2), Contaminated(shares))])
    burn_in = {"direct": None, "gibbs": 40, "mala": 1000}[method]
    draws = gi.sample(model, 2000, method=method, chains=2000, burn_in=burn_in, seed=0).samples
    for row, share in zip(draws.T, shares, strict=True):
        assert_distribution(
            row, lambda t, s=share: (1 - s) * special.ndtr(t) + s * special.ndtr(t / 5)
        )


class FirstIsNarrower(gi.factors.Factor):
    """A joint density, which no function of a group's norm could give."""

    takes_groups = True
    precisions = np.array([[4.0], [1.0]])

    def standard_log_density(self, u):
        return -np.sum(self.precisions * u**2, axis=1) / 2

    def draw_gaussians(self, u, random):
        return 0.0, self.precisions


def test_a_factor_may_see_all_the_members_of_its_group():
    pairs = gi.operators.Matrix(np.eye(6), out_shape=(2, 3))
    with pytest.raises(ValueError, match="grouped=True"):
        gi.Term(pairs, FirstIsNarrower())
    model = gi.ProductOfExperts([gi.Term(pairs, FirstIsNarrower(), grouped=True)])
    draws = gi.sample(model, 1000, chains=1000, seed=0).samples
    assert_gaussian(draws, 0.0, np.diag(np.repeat([4.0, 1.0], 3)))


def test_a_subclass_of_a_built_in_factor_is_sampled_as_it_says():
    class Narrower(gi.factors.Normal):
        largest_precision = 4.0

        def standard_log_density(self, u):
            return super().standard_log_density(2 * u)

        def draw_gaussians(self, u, random):
            return 0.0, 4.0

    model = gi.ProductOfExperts([gi.Term(np.eye(3), Narrower())])
    assert_gaussian(gi.sample(model, 1000, chains=1000, seed=0).samples, 0.0, 4 * np.eye(3))


def test_fit_says_what_is_missing():
    with pytest.raises(ValueError, match="give the class a fit method"):
        CurvaturePrior().fit(np.random.default_rng(0).random((2, 8, 8)))


def test_a_problem_whose_shapes_disagree_says_so():
    class Careless(PairSumProblem):
        def image_shape(self, data_shape):
            return (8,)

    with pytest.raises(ValueError, match="check image_shape and forward_operator"):
        Careless(sigma=0.1).posterior_samples(Y)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (gi.GaussianNoise(), "gaussian"),
        (gi.LaplaceNoise(), "laplace"),
        (gi.StudentTNoise(), "student-t"),
    ],
)
def test_a_noise_model_is_the_same_as_its_name(model, name):
    one, other = (gi.DenoisingProblem(sigma=0.1, noise=noise) for noise in (model, name))
    np.testing.assert_array_equal(one.simulate(Y, seed=0), other.simulate(Y, seed=0))


def test_student_t_noise_has_its_degrees_of_freedom():
    problem = gi.DenoisingProblem(sigma=2.0, noise=gi.StudentTNoise(df=4))
    assert_distribution(problem.simulate(np.zeros(20_000), seed=0), stats.t(4, scale=2).cdf)

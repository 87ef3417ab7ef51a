"""The mixture of multivariate Gaussians, against SciPy and posteriors in closed form."""

import numpy as np
import pytest
from scipy import special, stats

import glmimaging as gi
from glmimaging._base.arrays import to_numpy
from glmimaging.factors import MultivariateGaussianMixture, Normal
from glmimaging.system.stream import Stream
from tests.support.backends import BACKENDS, CPU, KEY
from tests.support.monte_carlo import assert_agree, assert_counts, assert_distribution, over_chains

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")


def parameters(dimension, spread=0.5):
    generator = np.random.default_rng(dimension)
    roots = np.eye(dimension) + generator.normal(
        0, spread / dimension**0.5, (3, dimension, dimension)
    )
    means = generator.normal(0, spread, (3, dimension))
    return np.array([0.2, 0.3, 0.5]), means, roots @ roots.mT


def log_masses(t, weights, means, covariances):
    laws = map(stats.multivariate_normal, means, covariances)
    return np.stack([law.logpdf(t) for law in laws], axis=-1) + np.log(weights)


def test_the_density_is_scipys():
    t = np.random.default_rng(0).normal(size=(20, 4))
    factor = MultivariateGaussianMixture(*parameters(4), loc=0.25)
    expected = special.logsumexp(log_masses(t - 0.25, *parameters(4)), axis=1)
    np.testing.assert_allclose(factor.log_density(t), expected)
    np.testing.assert_allclose(factor.covariances, parameters(4)[2], atol=1e-12)


def test_independent_draws_have_the_marginal_of_a_mixture():
    weights, means, covariances = parameters(3)
    direction = np.array([1.0, -2.0, 0.5])
    draws = MultivariateGaussianMixture(weights, means, covariances).sample((20_000, 3), seed=0)
    laws = stats.norm(means @ direction, np.sqrt(direction @ covariances @ direction))
    assert_distribution(draws @ direction, lambda t: laws.cdf(t[:, None]) @ weights)


@pytest.mark.parametrize("dimension", [3, 20])
@pytest.mark.parametrize("backend", BACKENDS)
def test_components_are_drawn_with_their_probabilities(backend, dimension):
    groups, given = 4000, parameters(dimension, spread=0.2)
    point, gains = np.linspace(-1, 1, dimension), np.array([[1.0], [0.5]])
    operator = gi.operators.Identity((dimension, groups))
    term = gi.Term(operator, MultivariateGaussianMixture(*given), grouped=True)
    engine = backend.make([term]).for_joint_terms()
    x = engine.asarray(np.tile(point[:, None], (2, 1, groups)))
    (latent,), energy = engine.draw_latents(x, gains, Stream(KEY, 0, 0))
    masses = log_masses(gains * point, *given)
    for components, own in zip(to_numpy(latent.components), masses, strict=True):
        assert_counts(np.bincount(components, minlength=3), special.softmax(own))
    expected = -groups * np.diff(special.logsumexp(masses, axis=1))
    np.testing.assert_allclose(np.diff(energy), expected, rtol=1e-3)


class Subclass(MultivariateGaussianMixture):
    """Overriding a hook sends it through round Gaussians."""

    def draw_gaussians(self, u, random):
        return super().draw_gaussians(u, random)


@pytest.mark.parametrize(
    ("backend", "kind", "options"),
    [
        *(
            pytest.param(*b.values, MultivariateGaussianMixture, {}, id=b.id, marks=b.marks)
            for b in BACKENDS
        ),
        pytest.param(*CPU.values, MultivariateGaussianMixture, {"corrected": True}, id="corrected"),
        pytest.param(*CPU.values, Subclass, {}, id="subclass"),
    ],
)
def test_the_posterior_under_gaussian_noise_is_the_exact_mixture(backend, kind, options):
    (weights, means, covariances), y, groups = parameters(3), np.array([1.0, -0.5, 0.3]), 1500
    operator, row_weights = gi.operators.Identity((3, groups)), np.array([1.0, 2.0, 0.5])
    model = gi.ProductOfExperts(
        [
            gi.Term(operator, Normal(0.8, loc=backend.data(y[:, None]))),
            gi.Term(
                operator,
                kind(weights, means, covariances),
                grouped=True,
                weights=row_weights[:, None],
            ),
        ]
    )
    burn_in = 60 if kind is Subclass else 12
    run = gi.sample(model, 1, chains=1, burn_in=burn_in, seed=0, backend=backend.name, **options)
    draws = np.asarray(run, np.float64)[0].T[:, None]

    means, covariances = means / row_weights, covariances / np.outer(row_weights, row_weights)
    noisy = covariances + 0.8**2 * np.eye(3)
    shares, gains = (
        special.softmax(log_masses(y, weights, means, noisy)),
        covariances @ np.linalg.inv(noisy),
    )
    centres = means + np.einsum("kij,kj->ki", gains, y - means)
    squares = covariances - gains @ covariances + centres[:, None] * centres[..., None]
    assert_agree(over_chains(draws), shares @ centres)
    assert_agree(
        over_chains(draws[..., None] * draws[..., None, :]), np.tensordot(shares, squares, 1)
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MultivariateGaussianMixture([1], 0, np.eye(2)), "must have the shape"),
        (lambda: MultivariateGaussianMixture([1, 1], 0, [np.eye(2)]), "a number for each"),
        (lambda: MultivariateGaussianMixture([1], 0, [[[1, 2], [2, 1]]]), "positive definite"),
        (lambda: MultivariateGaussianMixture([1], 0, [[[1, 0.5], [0, 1]]]), "symmetric"),
        (lambda: MultivariateGaussianMixture([1], [0, 0, 0], [np.eye(2)]), "means"),
        (lambda: gi.Term(np.eye(3), MultivariateGaussianMixture(*parameters(3))), "grouped=True"),
        (
            lambda: gi.Term(np.eye(4), MultivariateGaussianMixture(*parameters(3)), grouped=True),
            "vectors with 3 entries",
        ),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()

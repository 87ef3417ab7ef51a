"""Markov chains on general models, against answers that no sampler of ours produced."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import glmimaging as gi
from glmimaging import factors
from glmimaging import operators as ops
from tests.support import references
from tests.support.monte_carlo import (
    assert_agree,
    assert_distribution,
    assert_gaussian,
    over_chains,
)

CHAINS = 4000
LOOP = ops.GraphEdges([(0, 1), (1, 2), (2, 3), (3, 0)])
SAMPLERS = {
    "gibbs": {"method": "gibbs", "burn_in": 30},
    "torch": {"backend": "torch", "burn_in": 30},
    "mala": {"method": "mala", "burn_in": 200},
}
each_sampler = pytest.mark.parametrize("options", SAMPLERS.values(), ids=SAMPLERS)


def final_states(terms, chains=CHAINS, **options):
    """One draw from each chain, so that they are independent."""
    return gi.sample(gi.ProductOfExperts(terms), chains, chains=chains, seed=0, **options)


def cdf_on(grid, density):
    return lambda t: np.interp(t, grid, (density.cumsum() - density / 2) / density.sum())


@each_sampler
def test_an_improper_loop_of_laplace_factors(options):
    x = final_states([gi.Term(LOOP, factors.Laplace(0.3))], start=np.full(4, 50), **options).samples
    # An edge has the factor's density times that of the sum of the other three.
    t = np.linspace(-15, 15, 30_001)
    exact = cdf_on(0.3 * t, np.exp(-2 * abs(t)) * (t**2 + 3 * abs(t) + 3))
    for edge in LOOP(x).T:
        assert_distribution(edge, exact)
    assert_agree(over_chains(abs(LOOP(x))), 0.3 * 3 / 4)  # four edges share three dimensions
    assert_allclose(x.mean(axis=1), 0, atol=1e-6)


@each_sampler
def test_an_improper_gaussian_with_two_flat_directions(options):
    rng = np.random.default_rng(1)
    seen = linalg.orth(rng.standard_normal((5, 3)))
    rows, loc = rng.standard_normal((9, 3)), rng.standard_normal(9)
    x = final_states([gi.Term(rows @ seen.T, factors.Normal(0.5, loc=loc))], **options).samples
    assert_gaussian(x @ seen, np.linalg.lstsq(rows, loc)[0], rows.T @ rows / 0.25)
    assert_allclose(x @ seen @ seen.T, x, atol=1e-6)


@pytest.mark.parametrize("backend", ["cpu", "torch"])
def test_gibbs_on_a_tree(backend):
    tree = ops.GraphEdges([(0, 1), (0, 2), (2, 3), (2, 4)])
    terms = [gi.Term(tree, factors.StudentT(3, 0.5))]
    x = final_states(terms, method="gibbs", backend=backend, burn_in=20).samples
    assert_distribution(tree(x), stats.t(3, scale=0.5).cdf)


@pytest.mark.parametrize(
    ("alpha", "name"),
    [(0.3, "gibbs"), (0.3, "torch"), (0.75, "gibbs"), (3, "gibbs"), (3, "torch"), (3, "mala")],
)
def test_a_symmetric_gamma_prior_with_data(alpha, name):
    terms = [
        gi.Term([[1.0]], factors.SymmetricGamma(alpha, beta=4)),
        gi.Term([[1.0]], factors.Normal(0.5, loc=0.8)),
    ]
    x = final_states(terms, 3 * CHAINS, start=[0.5], **SAMPLERS[name]).samples
    s = np.linspace(-1.7, 1.7, 20_000)
    t = s**3  # resolves the pole at zero
    prior = abs(t) ** (alpha - 0.5) * special.kv(alpha - 0.5, np.sqrt(2 * 4) * abs(t))
    density = s**2 * prior * stats.norm(0.8, 0.5).pdf(t)
    assert_distribution(x, cdf_on(t, density))
    assert_agree(over_chains(abs(x)), np.average(abs(t), weights=density))


@each_sampler
def test_the_norm_of_a_group(options):
    term = gi.Term(ops.Identity((3, 2)), factors.Laplace(0.3), grouped=True)
    x = final_states([term], **options).samples
    assert_distribution(np.linalg.norm(x, axis=1), stats.gamma(3, scale=0.3).cdf)


@pytest.mark.parametrize("boundary", ["free", "circular"])
def test_the_isotropic_tv_prior(boundary):
    shape, plane = (2, 3), linalg.null_space(np.ones((1, 6)))
    matrix = references.difference_matrix(shape, boundary) @ plane

    def norms(z):
        return np.linalg.norm((z @ matrix.T).reshape(-1, 2, 6), axis=1)

    def statistics(z):
        return np.hstack([norms(z)[:, :5], z**2])

    exact = references.importance_sample(
        lambda z: -norms(z).sum(axis=1) / 0.3, statistics, np.zeros(5), 0.3
    )
    prior = gi.TVPrior(0.3, isotropic=True, boundary=boundary)
    x = prior.sample(shape, CHAINS, chains=CHAINS, burn_in=20, seed=0).samples
    assert_agree(over_chains(statistics(x.reshape(-1, 6) @ plane)[:, None]), exact)


@pytest.mark.parametrize("shape", [(300,), (24, 25), (6, 7, 8)])
def test_the_energy_of_a_tv_prior_is_fixed_by_the_dimension(shape):
    x = (
        gi.TVPrior(0.1, boundary="circular")
        .sample(shape, 64, chains=64, burn_in=25, seed=0)
        .samples
    )
    energy = [abs(references.differences(one, range(one.ndim), "circular")).sum() for one in x]
    assert_agree(over_chains(np.array(energy)[:, None] / 0.1), np.prod(shape) - 1)


@pytest.mark.parametrize(
    ("factor", "law"), [(factors.Normal(), stats.norm), (factors.Laplace(), stats.laplace)]
)
@pytest.mark.parametrize(
    ("backend", "size", "chains", "tolerance"), [("torch", 6, 4000, 0.4), ("cpu", 70, 600, 0.12)]
)
def test_the_corrected_solve_is_exact_where_the_plain_one_is_not(
    factor, law, backend, size, chains, tolerance
):
    matrix = np.eye(size) - 0.8 * np.eye(size, k=-1)
    inverse = np.linalg.inv(matrix)
    innovations = law.rvs(size=(chains, size), random_state=1)
    options = {"start": innovations @ inverse.T, "backend": backend, "tolerance": tolerance}

    def check(x):
        assert_agree(over_chains(x**2), law.var() * np.sum(inverse**2) / size)
        assert_distribution(x @ matrix.T, law.cdf)

    terms = [gi.Term(matrix, factor)]
    draws = final_states(terms, chains, burn_in=25, corrected=True, **options)
    check(draws.samples)
    assert 0.1 < draws.settings["acceptance_rate"] < 0.7
    # The chains began exact, so it takes this to show that they did not just stay put.
    assert np.corrcoef((draws.samples @ matrix.T).ravel(), innovations.ravel())[0, 1] < 0.2
    with pytest.raises(AssertionError):
        check(final_states(terms, chains, burn_in=25, **options).samples)


def test_the_corrected_solve_accepts_most_moves_of_an_image_by_default():
    draws = gi.TVPrior().sample((64, 64), 32, chains=32, burn_in=3, corrected=True, seed=0)
    assert draws.settings["acceptance_rate"] > 0.7

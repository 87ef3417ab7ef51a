"""In a complete model each row of K x follows its factor, independently of the others."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.sparse.linalg import aslinearoperator

import glmimaging as gi
from glmimaging import factors
from glmimaging import operators as ops
from glmimaging.samplers.direct import Direct
from glmimaging.system.system import System
from tests.support.monte_carlo import (
    assert_agree,
    assert_distribution,
    assert_gaussian,
    assert_uncorrelated,
    over_chains,
)

LAPLACE, LAW = factors.Laplace(0.3, loc=0.1), stats.laplace(0.1, 0.3)
RNG = np.random.default_rng(0)
SQUARE = RNG.standard_normal((5, 5))


def model_of(operator, factor=LAPLACE):
    return gi.ProductOfExperts([gi.Term(operator, factor)])


def tree_edges(kind, nodes):
    """With nodes and edges in any order, and edges in either direction."""
    rng, children = np.random.default_rng(0), np.arange(1, nodes)
    parents = {"chain": children - 1, "star": 0 * children, "random": rng.integers(children)}[kind]
    edges = rng.permutation(nodes)[np.stack([parents, children], axis=1)]
    return rng.permutation(rng.permuted(edges, axis=1))


COMPLETE = {
    "dense": ops.Matrix(SQUARE),
    "wide": ops.Matrix(SQUARE[:3]),
    "matrix-free": ops.Matrix(aslinearoperator(SQUARE[:4])),
    "scaled-dct": 3 * ops.DCT((2, 3)),
    "autoregression": ops.Matrix(np.eye(6) - 0.8 * np.eye(6, k=-1)),
    "second-differences": ops.Matrix(sparse.csr_array(np.diff(np.eye(7), 2, axis=0))),
    "odd-cycle": ops.Matrix(np.eye(3) + np.roll(np.eye(3), 1, axis=1)),
    "tree": ops.GraphEdges(tree_edges("random", 9)),
    "forest": ops.GraphEdges([(0, 3), (4, 3), (1, 5)], 7),
}


@pytest.mark.parametrize("operator", COMPLETE.values(), ids=COMPLETE)
def test_rows_follow_the_factor_and_draws_avoid_the_null_space(operator):
    draws = gi.sample(model_of(operator), 4000, seed=0)
    assert draws.settings["method"] == "direct"
    x, rows = draws.samples.reshape(4000, -1), operator(draws.samples).reshape(4000, -1)
    for row in rows.T:
        assert_distribution(row, LAW.cdf)
    assert_agree(over_chains(abs(rows - 0.1)), 0.3)
    assert_uncorrelated(rows[:, 0], rows[:, 1])
    assert_uncorrelated(rows[1::2, 0], rows[::2, 0])
    assert_allclose(x, rows @ np.linalg.pinv(operator._to_dense()).T, atol=1e-9)


def test_terms_with_their_own_locations_and_scales():
    stds, loc = np.array([0.5, 1, 2]), np.array([1.0, -2, 0])
    terms = [
        gi.Term(SQUARE[:3], factors.Normal(stds, loc=loc)),
        gi.Term(2 * ops.Matrix(SQUARE[3:]), factors.Normal(0.1, loc=3)),
    ]
    draws = gi.sample(gi.ProductOfExperts(terms), 4000, method="direct", seed=0)
    white = SQUARE / np.r_[stds, 0.05, 0.05][:, None]
    assert_gaussian(draws.samples, np.linalg.solve(SQUARE, np.r_[loc, 1.5, 1.5]), white.T @ white)


@pytest.mark.parametrize("kind", ["chain", "star", "random"])
def test_the_work_on_a_tree_is_linear(kind):
    terms = model_of(ops.GraphEdges(tree_edges(kind, 5000))).terms
    inverse = Direct(System(terms))._inverse
    assert inverse._is_tree
    assert inverse._factors.L.nnz + inverse._factors.U.nnz <= 3 * 5000


def test_a_tree_a_million_nodes_deep():
    assert sys.getrecursionlimit() < 10**5
    chain = ops.GraphEdges(np.arange(10**6 - 1)[:, None] + [0, 1])
    draw = gi.sample(model_of(chain), 1, seed=0).samples[0]
    assert_distribution(np.diff(draw), LAW.cdf)
    assert abs(draw.mean()) < 1e-6


def test_a_large_orthogonal_transform():
    transform = ops.DCT((100, 101))
    draws = gi.sample(model_of(transform), 2, method="direct", seed=0)
    assert_distribution(transform(draws.samples), LAW.cdf)


@pytest.mark.parametrize("isotropic", [False, True])
def test_priors_of_signals(isotropic):
    draws = gi.TVPrior(0.2, strength=4, isotropic=isotropic).sample(50, 200, seed=0)
    assert draws.settings["method"] == "direct"
    assert_distribution(np.diff(draws.samples), stats.laplace(0, 0.05).cdf)
    assert_allclose(draws.samples.mean(axis=1), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        (gi.Term(ops.Differences(5, boundary="circular"), LAPLACE), "5 factors act on 4"),
        (gi.Term([[1, 1], [2, 2]], LAPLACE), "2 factors act on 1"),
        (gi.Term(ops.Identity((2, 3)), factors.Laplace(), grouped=True), "grouped"),
    ],
)
def test_other_models_are_refused_or_left_to_gibbs(term, cause):
    model = gi.ProductOfExperts([term])
    with pytest.raises(ValueError, match=cause):
        gi.sample(model, method="direct")
    assert gi.sample(model, seed=0).settings["method"] == "gibbs"

"""Random numbers have the right distribution, and no two places share them."""

import numpy as np
import pytest
from scipy import stats

import glmimaging as gi
from glmimaging import factors, operators
from glmimaging.system.backend import Latent
from tests.support.backends import draw_latents, perturb
from tests.support.monte_carlo import assert_counts, assert_distribution, assert_uncorrelated

SHAPE, CHAINS = (61, 67), 4
OTHER_KEYS = [(0, 2, 3, 4), (1, 0, 3, 4), (1, 2, 0, 4), (1, 2, 3, 0)]


def assert_neighbours_are_independent(draws):
    """Along each axis, at short distances and at those of vector widths."""
    for axis, length in enumerate(draws.shape):
        for lag in (lag for lag in (1, 2, 8, 32) if lag < length):
            along = np.moveaxis(draws, axis, 0)
            assert_uncorrelated(along[lag:], along[:-lag])


def assert_few_repeats(*arrays):
    """A stream used twice at any offset repeats values. Single precision alone repeats up to 5%."""
    values = np.concatenate([np.ravel(array) for array in arrays])
    assert len(np.unique(values)) > 0.92 * len(values)


@pytest.mark.parametrize(
    "factor",
    [factors.Laplace(), factors.StudentT(0.5), factors.SymmetricGamma(1.25)],
    ids=lambda factor: type(factor).__name__,
)
def test_latents_are_independent(backend, factor):
    term = gi.Term(operators.Differences(SHAPE, boundary="circular"), factor)
    engine, x = backend.make([term, term]), np.zeros((CHAINS, *SHAPE))

    def precisions(**stream):
        return np.stack([latent.precision for latent in draw_latents(engine, x, **stream)[0]])

    draws = precisions()  # (terms, chains, directions, rows, columns)
    np.testing.assert_array_equal(draws, precisions())
    assert_neighbours_are_independent(draws)
    next_sweep = precisions(iteration=1)
    assert_uncorrelated(draws, next_sweep)
    assert_uncorrelated(draws[:, 1:], next_sweep[:, :-1])
    assert_uncorrelated(draws[1], next_sweep[0])
    assert_few_repeats(draws, next_sweep)


def test_mixture_latents_are_independent(backend):
    factor = factors.GaussianMixture(np.geomspace(1, 2, 8), 0.0, np.geomspace(1, 2, 8))
    term = gi.Term(operators.Differences(SHAPE, boundary="circular"), factor)
    engine, x = backend.make([term, term]), np.zeros((CHAINS, *SHAPE))
    draws, next_sweep = (
        np.stack([latent.precision for latent in draw_latents(engine, x, iteration=sweep)[0]])
        for sweep in (0, 1)
    )
    assert_neighbours_are_independent(draws)
    assert_uncorrelated(draws, next_sweep)


def test_perturbations_are_independent_standard_normals(backend):
    term = gi.Term(operators.Identity(SHAPE), factors.Laplace())
    engine, ones = backend.make([term, term]), np.ones((CHAINS, *SHAPE))

    def normals(term=0, **stream):
        latents = [Latent(ones * (index == term), 0 * ones) for index in range(2)]
        return perturb(engine, latents, 1.0, 1.0, **stream)

    draws = normals()
    np.testing.assert_array_equal(draws, normals())
    assert_neighbours_are_independent(draws)
    others = [normals(term=1), normals(iteration=1), normals(iteration=2**16)]
    others += [normals(key=key) for key in OTHER_KEYS]
    for other in others:
        assert_uncorrelated(draws, other)
    assert_distribution([draws, *others], stats.norm.cdf)
    assert_few_repeats(draws, *others)

    for latent in draw_latents(engine, 0 * ones)[0]:
        assert_uncorrelated(draws, latent.precision)


def test_perturbations_have_normal_tails(backend):
    shape = (500, 500)
    engine = backend.make([gi.Term(operators.Identity(shape), factors.Normal())])
    ones = np.ones((4, *shape))
    draws = perturb(engine, [Latent(ones, 0 * ones)], 1.0, 1.0)
    edges = np.array([-np.inf, -5.5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5.5, np.inf])
    assert_counts(np.histogram(draws, edges)[0], np.diff(stats.norm.cdf(edges)))

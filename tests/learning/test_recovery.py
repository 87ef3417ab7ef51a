"""Fitting to draws from a known prior recovers it."""

import numpy as np
import pytest
from scipy import ndimage, stats

import glmimaging as gi
from glmimaging.learning import histogram, learners
from glmimaging.learning.experts import Widths
from glmimaging.priors.base import described, prior_terms, replaced
from tests.support.monte_carlo import FALSE_ALARM, Estimate, assert_agree

# The chains' own noise adds to that of the data, and is allowed to be twice as large.
VARIANCE_ALLOWED = 3


def distance(prior, truth, draws):
    """Squared error in units of the standard errors that these draws allow.

    The variance of the log-ratio of two nearby densities is their squared distance in Fisher's
    metric. So for an efficient estimate this is chi-square, with a degree for each parameter.
    """
    one, other = (gi.ProductOfExperts(prior_terms(p, draws.shape[1:])) for p in (prior, truth))
    return len(draws) * np.var(one.log_density(draws) - other.log_density(draws), ddof=1)


def assert_recovers(start, truth, draws, parameters, **options):
    limit = VARIANCE_ALLOWED * stats.chi2.isf(FALSE_ALARM, parameters)
    # After one step, only the overall scale has been fitted.
    assert distance(start.fit(list(draws), seed=0, steps=1), truth, draws) > 3 * limit
    fitted = start.fit(list(draws), seed=0, **options)
    assert distance(fitted, truth, draws) < limit
    return fitted


def independent_draws(prior, shape, count):
    return prior.sample(shape, count, chains=count, burn_in=40, seed=0).samples


def signals(differences):
    """In one dimension the differences are independent, so no sampler is involved."""
    return np.cumsum(np.pad(differences, [(0, 0), (1, 0)]), axis=1)


@pytest.mark.parametrize(
    ("truth", "power"),
    [
        (gi.GaussianGradientPrior(0.03), 2),
        (gi.GaussianGradientPrior(0.03, spacing=(3, 1), boundary="circular"), 2),
        (gi.TVPrior(0.03), 1),
        (gi.TVPrior(0.03, isotropic=True, boundary="circular"), 1),
    ],
    ids=repr,
)
def test_exact_scales(truth, power):
    draws = independent_draws(truth, (6, 7), 400)
    fitted = replaced(truth, scale=1.0, strength=3).fit(draws)
    # The energy is Gamma with the shape (degrees of freedom) / power.
    assert_agree(Estimate(fitted.scale, 0.03 / np.sqrt(power * 400 * 41)), 0.03)
    assert described(fitted) == described(replaced(truth, scale=fitted.scale))


def test_student_t_from_signals():
    draws = signals(0.02 * np.random.default_rng(0).standard_t(3, (200, 100)))
    start, truth = gi.StudentTGradientPrior(30, 1.0), gi.StudentTGradientPrior(3, 0.02)
    assert_recovers(start, truth, draws, parameters=2, steps=250)


def test_mixture_with_means_from_signals():
    generator = np.random.default_rng(0)
    truth = gi.GMMGradientPrior([0.7, 0.3], [0.02, 0.06], means=[-0.01, 0.05])
    chosen = generator.choice(2, (200, 100), p=truth.weights)
    draws = signals(generator.normal(truth.means[chosen], truth.stds[chosen]))
    start = gi.GMMGradientPrior([0.5, 0.5], [0.05, 0.1], means=[0.0, 0.01])
    assert_recovers(start, truth, draws, parameters=5, steps=250)


@pytest.mark.parametrize("sigma", [None, [0.1, 0.2]])
def test_mixture_from_images(sigma):
    truth = gi.GMMGradientPrior([0.25, 0.75], [0.02, 0.12])
    draws = independent_draws(truth, (16, 16), 100)
    start = gi.GMMGradientPrior([0.5, 0.5], [0.3, 0.5])
    fitted = assert_recovers(start, truth, draws, parameters=3, steps=250, sigma=sigma)
    assert not fitted.means.any()


def test_field_of_experts():
    across = np.array([[0, 0, 0], [0, -1, 1], [0, 0, 0]]) / np.sqrt(2)
    filters = np.array([across, across.T])
    truth = gi.FieldOfExpertsPrior(filters, [[0.3, 0.7], [0.5, 0.5]], [[0.02, 0.1], [0.03, 0.08]])
    draws = independent_draws(truth, (16, 16), 64)
    noise = 0.15 * np.random.default_rng(0).standard_normal(filters.shape)
    noise -= noise.mean(axis=(1, 2), keepdims=True)
    start = gi.FieldOfExpertsPrior(filters + noise, [0.5, 0.5], [0.05, 0.1])
    fitted = assert_recovers(start, truth, draws, parameters=2 * (7 + 3), steps=300)
    assert np.sum(fitted.filters * filters, axis=(1, 2)).min() > 0.98


@pytest.mark.parametrize("window", [(3, 3), (2, 4)])
@pytest.mark.parametrize(("boundary", "mode"), [("free", "reflect"), ("circular", "wrap")])
def test_filters_are_learned_on_the_windows_that_the_prior_uses(window, boundary, mode):
    generator = np.random.default_rng(0)
    taps, patches = generator.standard_normal(window), generator.standard_normal((1, 2, 5, 6))
    taps -= taps.mean()
    prior = gi.FieldOfExpertsPrior([taps], [1], [1], boundary=boundary)
    windows = learners.FieldLearner(prior, 1.0, Widths(0.1, 10), patches)._windows(patches[0])
    expected = ndimage.correlate(patches[0], taps[None], mode=mode).ravel()
    np.testing.assert_allclose(taps.ravel() @ windows, expected, atol=1e-12)
    (term,) = prior_terms(prior, (2, 5, 6), plane_axes=1)
    np.testing.assert_allclose(term.operator(patches[0]).ravel(), expected, atol=1e-12)


def test_bins_are_narrow_at_every_scale():
    values = np.outer([-1, 1], np.geomspace(1e-20, 1e20, 1001))
    np.testing.assert_allclose(histogram.centre_of(histogram.bin_of(values)), values, rtol=1 / 32)

"""Densities, gradients and draws of each factor, against SciPy."""

import tracemalloc

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import integrate, stats

from glmimaging import factors
from tests.support.monte_carlo import assert_distribution

WEIGHTS, MEANS, STDS = np.array([0.2, 0.0, 0.8]), np.array([-1, 5, 0.5]), np.array([0.3, 1, 0.6])


class Mixture:
    """Gaussians with these weights, means and standard deviations."""

    def __init__(self, weights, means, stds):
        self.weights, self.parts = weights, stats.norm(means, stds)

    def logpdf(self, t):
        return np.log(self.parts.pdf(t[:, None]) @ self.weights)

    def cdf(self, t):
        return self.parts.cdf(t[:, None]) @ self.weights


def variance_gamma(alpha, beta, loc):
    """By the trapezoidal rule over the logarithm of the variance."""
    variances = np.geomspace(1e-40, 1e4, 700) if alpha < 10 else np.geomspace(1, 1e4, 700)
    weights = variances * stats.gamma(alpha, scale=1 / beta).pdf(variances)
    return Mixture(weights / weights.sum(), loc, np.sqrt(variances))


CASES = {
    "normal": (factors.Normal(0.4, loc=1), stats.norm(1, 0.4)),
    "laplace": (factors.Laplace(0.3, loc=-1), stats.laplace(-1, 0.3)),
    "student-t": (factors.StudentT(2.5, 0.7, loc=0.2), stats.t(2.5, 0.2, 0.7)),
    "gamma-as-laplace": (factors.SymmetricGamma(1, 2), stats.laplace(0, 0.5)),
    "gamma-sharp": (factors.SymmetricGamma(0.3, 2, loc=0.1), variance_gamma(0.3, 2, 0.1)),
    "gamma-half": (factors.SymmetricGamma(0.5, 1), variance_gamma(0.5, 1, 0)),
    "gamma-blunt": (factors.SymmetricGamma(250.3, 3), variance_gamma(250.3, 3, 0)),
    "mixture": (
        factors.GaussianMixture(3 * WEIGHTS, MEANS, STDS, loc=0.25),
        Mixture(WEIGHTS, MEANS + 0.25, STDS),
    ),
}
each_factor = pytest.mark.parametrize(("factor", "reference"), CASES.values(), ids=CASES)
POINTS = np.linspace(-4, 4, 30)


@each_factor
def test_log_density(factor, reference):
    assert_allclose(factor.log_density(POINTS), reference.logpdf(POINTS), atol=1e-6)


@each_factor
def test_score_is_the_derivative(factor, reference):
    score = factor._log_density_and_score((POINTS - factor.loc) / factor.scale)[1] / factor.scale
    slope = (reference.logpdf(POINTS + 1e-5) - reference.logpdf(POINTS - 1e-5)) / 2e-5
    assert_allclose(score, slope, rtol=1e-5, atol=1e-5)


@each_factor
def test_draws(factor, reference):
    assert_distribution(factor.sample(10_000, seed=0), reference.cdf)


@each_factor
def test_a_round_trip_through_the_latents_keeps_the_distribution(factor, reference):
    mean, variance = factor.sample_latents(factor.sample(10_000, seed=1), seed=2)
    assert_distribution(np.random.default_rng(3).normal(mean, np.sqrt(variance)), reference.cdf)


@each_factor
def test_far_tails_numbers_and_tensors(factor, reference):
    assert np.isfinite(factor.log_density([-1e12, 1e12])).all()
    assert factor.log_density(0.7) == pytest.approx(reference.logpdf(np.array([0.7]))[0], abs=1e-6)
    assert isinstance(factor.log_density(torch.ones(2, requires_grad=True)), torch.Tensor)
    assert factor.sample_latents(0.0, seed=0)[1] > 0


def test_symmetric_gamma_at_its_centre():
    assert factors.SymmetricGamma(0.4).log_density(0) == np.inf
    height = integrate.quad(lambda v: stats.gamma(2.2).pdf(v) / np.sqrt(2 * np.pi * v), 0, 99)[0]
    assert factors.SymmetricGamma(2.2).log_density(0) == pytest.approx(np.log(height))


def test_memory_does_not_grow_with_components():
    def peak(count):
        factor = factors.GaussianMixture(np.ones(count), 0, np.geomspace(0.1, 1, count))
        tracemalloc.start()
        factor.sample_latents(np.linspace(-1, 1, 10_000), seed=0)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(2048) < 1.5 * peak(16)


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: factors.Normal(0), "std"),
        (lambda: factors.Laplace(np.nan), "scale"),
        (lambda: factors.Laplace([1, 2], loc=[1, 2, 3]), "loc"),
        (lambda: factors.Laplace(loc=[1, 2, 3]).sample(1), "shape"),
        (lambda: factors.StudentT(-1), "df"),
        (lambda: factors.SymmetricGamma(0, 1), "alpha"),
        (lambda: factors.SymmetricGamma(1, -1), "beta"),
        (lambda: factors.GaussianMixture([1, -1], 0, 1), "weights"),
        (lambda: factors.GaussianMixture([1, 1], [0, 0, 0], 1), "means"),
        (lambda: factors.GaussianMixture([1, 1], 0, [1, 0]), "stds"),
    ],
)
def test_bad_parameters_are_named(build, name):
    with pytest.raises(ValueError, match=name):
        build()

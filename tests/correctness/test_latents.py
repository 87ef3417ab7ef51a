"""Each latent sampler, driven through the backend interface, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import glmimaging as gi
from glmimaging import factors, operators
from tests.support import references
from tests.support.backends import draw_latents
from tests.support.monte_carlo import assert_counts, assert_distribution

SHAPE = (126, 130)
CHECKERBOARD = np.indices(SHAPE).sum(axis=0) % 2
# Backends may take another path for each of these.
OPERATORS = {
    "differences": operators.Differences(SHAPE, boundary="circular"),
    "identity": operators.Identity(SHAPE),
    "other": -operators.Differences(SHAPE, boundary="circular"),
}


def latents_at(backend, factor, values, operator="differences"):
    """For each of `values`, many draws of the latent Gaussian's mean and precision there."""
    term = gi.Term(OPERATORS[operator], factor)
    engine = backend.make([term])
    pattern = np.ones(SHAPE) if operator == "identity" else CHECKERBOARD
    (latent,), energy = draw_latents(engine, np.multiply.outer(values, pattern))
    assert np.isfinite(energy).all()
    assert np.isfinite(latent).all()
    assert latent.precision.min() > 0
    cap = engine.terms[0].precision_cap(engine.dtype) / factor.scale**2
    assert latent.precision.max() <= 1.001 * cap
    chosen = term.operator(pattern) > 0
    means = latent.residual[:, chosen] + np.reshape(values, (-1, 1))
    return means, latent.precision[:, chosen], 0.999 * cap


def gig_precision_cdf(order, a, b):
    """Of 1 / v, where v has the unnormalised density ``v**(order - 1) exp(-(a v + b / v) / 2)``."""
    if b == 0:
        return stats.invgamma(order, scale=a / 2).cdf
    # SciPy's own distribution function fails at extreme parameters, so integrate its density.
    law = stats.geninvgauss(order, np.sqrt(a * b), scale=np.sqrt(b / a))
    width = min(60, 40 / (a * b) ** 0.25)
    log_v = np.log(b / a) / 2 + np.linspace(width, -width, 40_001)
    mass = integrate.cumulative_trapezoid(np.exp(law.logpdf(np.exp(log_v)) + log_v), -log_v)
    assert mass[-1] == pytest.approx(1, abs=1e-4)
    return lambda precision: np.interp(np.log(precision), -log_v[1:], mass)


@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize("scale", [1.0, 1e-4])
def test_laplace(backend, scale, operator):
    values = scale * np.array([0, 1e-8, 1e-3, 0.3, -1, 20, 1e4])
    means, precisions, cap = latents_at(backend, factors.Laplace(scale), values, operator)
    for t, mean, precision in zip(values, means, precisions, strict=True):
        np.testing.assert_allclose(mean, 0, atol=1e-6 * abs(t))
        assert_distribution(precision, gig_precision_cdf(0.5, scale**-2, t**2), cap)


@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize("df", [0.1, 1.0, 6.0, 1e4])
def test_student_t(backend, df, operator):
    values = np.array([0, 1e-8, -0.1, 1e3])
    _, precisions, cap = latents_at(backend, factors.StudentT(df, 0.2), values, operator)
    for t, precision in zip(values, precisions, strict=True):
        law = stats.gamma((df + 1) / 2, scale=2 / (df * 0.2**2 + t**2))
        assert_distribution(precision, law.cdf, cap)


@pytest.mark.parametrize("alpha", [0.05, 0.5, 0.75, 1.25, 40.0])
def test_symmetric_gamma(backend, alpha):
    # With this rate sqrt(a b) is t, so alpha = 1.25 has the order 0.75 at sqrt(a b) = 1e-8.
    values = np.array([1e-8 if alpha < 10 else 1e-4, 2e-3, 0.1, -1, 8, 1e3])
    _, precisions, cap = latents_at(backend, factors.SymmetricGamma(alpha, 0.5), values)
    for t, precision in zip(values, precisions, strict=True):
        assert_distribution(precision, gig_precision_cdf(alpha - 0.5, 1.0, t**2), cap)


@pytest.mark.parametrize("alpha", [0.05, 0.5, 1.25, 40.0])
def test_symmetric_gamma_at_zero(backend, alpha):
    _, (precision,), cap = latents_at(backend, factors.SymmetricGamma(alpha, 0.5), [0.0])
    if alpha > 0.5:
        assert_distribution(precision, gig_precision_cdf(alpha - 0.5, 1.0, 0), cap)
    else:  # the conditional is improper, with its mass at infinite precision
        assert np.median(precision) >= cap


def assert_components_follow_bayes(backend, weights, means, stds, values, operator="differences"):
    """The components have distinct, increasing `stds`, by which a draw is recognised."""
    factor = factors.GaussianMixture(weights, means, stds)
    drawn_means, precisions, _ = latents_at(backend, factor, values, operator)
    for t, mean, precision in zip(values, drawn_means, precisions, strict=True):
        index = np.searchsorted((stds[1:] + stds[:-1]) / 2, precision**-0.5)
        np.testing.assert_allclose(precision, stds[index] ** -2.0, rtol=1e-5)
        np.testing.assert_allclose(mean, means[index], atol=1e-5 * (1 + abs(t)))
        with np.errstate(divide="ignore"):
            posterior = special.softmax(np.log(weights) + stats.norm.logpdf(t, means, stds))
        counts = np.bincount(index, minlength=len(stds))
        assert_counts(counts, posterior)
        if len(stds) > 64:  # single counts are too small to show a trend
            assert_counts(counts.reshape(16, -1).sum(axis=1), posterior.reshape(16, -1).sum(axis=1))


@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize("means", [np.zeros(5), np.array([0.0, -0.02, 0.3, 0.1, -0.2])], ids=str)
def test_mixture(backend, means, operator):
    weights, stds = np.array([0.3, 0.4, 0.0, 0.25, 0.05]), np.array([1e-4, 0.02, 0.05, 0.1, 0.5])
    values = np.array([0, 1e-8, 3e-4, -0.04, 0.3, 100])
    assert_components_follow_bayes(backend, weights, means, stds, values, operator)


def test_mixture_of_2048_components(backend):
    generator = np.random.default_rng(0)
    weights, means = generator.dirichlet(np.ones(2048)), np.linspace(-1, 1, 2048)
    stds = np.geomspace(0.05, 0.5, 2048)
    assert_components_follow_bayes(backend, weights, means, stds, np.array([0.1]), "identity")


@pytest.mark.parametrize("planes", [0, 1])
def test_a_group_shares_one_latent_drawn_at_its_norm(backend, planes):
    shape = (2,) * planes + SHAPE
    operator = operators.Differences(shape, axes=(-2, -1), boundary="circular")
    engine = backend.make([gi.Term(operator, factors.Laplace(0.5), grouped=True)])
    rows, columns = np.indices(shape)[-2:] % 2
    (latent,), _ = draw_latents(engine, (0.3 * rows + 0.4 * columns)[None])
    np.testing.assert_array_equal(latent.precision[:, 0], latent.precision[:, 1])
    assert_distribution(latent.precision[:, 0], stats.invgauss(mu=1.0, scale=4).cdf)


@pytest.mark.parametrize("boundary", ["free", "circular"])
def test_gains_weights_and_centres_enter_residuals_and_energy(backend, boundary):
    generator = np.random.default_rng(0)
    shape = (5, 7)
    x, y = generator.random((3, *shape)), generator.random(shape)
    sigma, observed = generator.uniform(0.1, 1, shape), generator.random(shape) < 0.7
    spacing = np.reshape([1.0, 0.25], (2, 1, 1))
    differences = operators.Differences(shape, boundary=boundary)
    terms = [
        gi.Term(operators.Identity(shape), factors.Normal(sigma, loc=y), weights=observed),
        gi.Term(differences, factors.Laplace(0.2), weights=spacing),
        gi.Term(differences, factors.StudentT(3, 0.5)),
    ]
    gains = generator.uniform(0.5, 2, (3, 3))
    (data, laplace, _), energy = draw_latents(backend.make(terms), x, gains)

    g = gains.T[:, :, None, None]
    t = references.differences(x, (1, 2), boundary)
    np.testing.assert_allclose(data.precision, (g[0] * observed / sigma) ** 2, rtol=1e-5)
    np.testing.assert_allclose(data.residual[:, observed], (y - x)[:, observed], atol=1e-6)
    np.testing.assert_allclose(laplace.residual, -t.swapaxes(0, 1), atol=1e-6)
    expected = 0.5 * (g[0] * observed * (x - y) / sigma) ** 2
    expected += np.abs(g[1] * spacing[:, None] * t / 0.2).sum(axis=0)
    expected += (stats.t.logpdf(0, 3) - stats.t.logpdf(g[2] * t / 0.5, 3)).sum(axis=0)
    np.testing.assert_allclose(energy, expected.sum(axis=(1, 2)), rtol=1e-4)


def test_a_gain_acts_as_an_inverse_scale(backend):
    engine = backend.make([gi.Term(OPERATORS["differences"], factors.Laplace(1.0))])
    gains = np.array([[0.5], [3.0]])
    (latent,), _ = draw_latents(engine, np.stack([0.4 * CHECKERBOARD] * 2), gains)
    for (gain,), precision in zip(gains, latent.precision, strict=True):
        assert_distribution(precision, stats.invgauss(1 / (0.4 * gain), scale=gain**2).cdf)


def test_a_scale_ten_percent_off_is_caught(backend):
    _, (precision,), cap = latents_at(backend, factors.Laplace(1.1), [0.3])
    with pytest.raises(AssertionError, match="differ by"):
        assert_distribution(precision, gig_precision_cdf(0.5, 1.0, 0.3**2), cap)

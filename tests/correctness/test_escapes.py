"""The control variates of the mixture: they have the mean zero, and they lower the error."""

import numpy as np
import pytest
from scipy import special

import glmimaging as gi
from glmimaging import factors, operators
from glmimaging._base.arrays import to_numpy
from glmimaging.chains import choice
from glmimaging.operators.per_channel import PerChannel
from glmimaging.system import escapes
from glmimaging.system.gram_diagonals import exact_diagonal
from glmimaging.system.local import local_model
from glmimaging.system.pixel_updates import Plan
from glmimaging.system.stream import Stream
from glmimaging.system.system import System
from tests.support.backends import KEY
from tests.support.monte_carlo import Estimate, assert_agree, over_chains
from tests.support.references import difference_matrix, matrix_of

pytestmark = pytest.mark.filterwarnings("ignore")

SHAPE = (5, 6)
KERNEL = np.random.default_rng(0).normal(size=(3, 2))
COILS = np.random.default_rng(0).normal(size=(2, *SHAPE)) * np.exp(1j * np.arange(6))
OPERATORS = {
    **{
        boundary: operators.Convolution(KERNEL, SHAPE, boundary=boundary)
        for boundary in ("valid", "circular", "constant", "reflect", "mirror", "nearest")
    },
    "stride": operators.Convolution(KERNEL, SHAPE, stride=2),
    "channels": PerChannel(operators.Convolution(KERNEL, SHAPE), 2),
    "parallel": operators.Radon([0, 30, 45, 100], SHAPE),
    "fan": operators.FanBeam([0, 44, 100, 178, 300], SHAPE, 6),
    "narrow fan": operators.FanBeam([179], SHAPE, 1e4),
    "dct": operators.DCT(SHAPE),
    "mri": operators.Fourier(SHAPE),
    "coils": operators.Fourier(SHAPE, coil_maps=COILS, complex_image=True),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_the_diagonal_is_exact_wherever_it_is_given(name):
    operator = OPERATORS[name]
    rows = matrix_of(operator, operator.in_shape)
    for shape in (operator.out_shape, operator.out_shape[-2:]):
        weights = np.broadcast_to(np.random.default_rng(0).random(shape), operator.out_shape)
        found = exact_diagonal(operator, weights[None]).ravel()
        is_known = np.isfinite(found)
        np.testing.assert_allclose(
            found[is_known], (weights.ravel() @ rows**2)[is_known], 1e-5, 1e-9
        )
    assert is_known.mean() >= (0.5 if name in ("reflect", "mirror", "nearest") else 1)


def blurred(shape, mixture, boundary="free", scales=1.0):
    kernel = np.ones([min(side, 3) for side in shape])
    blur = operators.Convolution(kernel / kernel.sum(), shape, boundary="circular")
    data = gi.Term(blur, factors.Normal(0.03, loc=np.random.default_rng(0).normal(0, 0.03, shape)))
    return [data, gi.Term(operators.Differences(shape, boundary=boundary), mixture, weights=scales)]


SHIPPED = factors.GaussianMixture(gi.GMMGradientPrior().weights, 0, gi.GMMGradientPrior().stds)
MODELS = {
    "shipped": blurred((4, 5), SHIPPED),
    "circular": blurred((3, 4), SHIPPED, "circular", np.array([1, 0.6])[:, None, None]),
    "volume": blurred((3, 3, 3), SHIPPED),
    "far apart": blurred((3, 18), factors.GaussianMixture([1, 9], 0, [0.004, 0.3])),
}


@pytest.mark.parametrize("name", MODELS)
def test_they_keep_a_pixels_exact_conditional_moments(backend, name):
    """Each chain has one pixel at one node of a quadrature over its conditional."""
    (data, prior), gains = MODELS[name], np.array([1.2, 0.8])
    shape, nodes = data.operator.in_shape, np.linspace(-1, 1, 1201)
    engine = backend.make(MODELS[name])
    updates = engine.pixel_updates(model := local_model(engine.system))
    updates.escapes = escapes.escapes_of(model)
    gains_in_spread = []
    for pixel in (0, np.prod(shape) // 2 + 1):
        x = np.tile(np.random.default_rng(1).normal(0, 0.02, np.prod(shape)), (len(nodes), 1))
        x[:, pixel] = nodes
        x = x.reshape(-1, *shape)
        logs = data.factor.log_density(data.operator(x)).reshape(len(x), -1).sum(1) * gains[0] ** 2
        rises = gains[1] * prior.weights * prior.operator(x)
        weights = special.softmax(logs + prior.factor.log_density(rises).reshape(len(x), -1).sum(1))

        all_gains = np.tile(gains, (len(x), 1))
        given = all_gains, all_gains[:, 0], Plan(1, 1, -1.0), Stream(KEY, 0, 0), True
        found = updates.sweep(engine.asarray(x), None, *given).conditional
        means, variances = (to_numpy(each).reshape(len(x), -1)[:, pixel] for each in found)
        centre = weights @ nodes
        squares, estimates = (nodes - centre) ** 2, (means - centre) ** 2 + variances
        assert abs(weights @ means - centre) < 1e-3 * np.sqrt(weights @ squares)
        np.testing.assert_allclose(weights @ estimates, weights @ squares, rtol=1e-3)
        gains_in_spread.append(weights @ squares**2 / (weights @ estimates**2))
    assert min(gains_in_spread) > 1
    assert max(gains_in_spread) > 1.5  # at the pixel whose data lets it escape


@pytest.mark.parametrize("stds", [[0.004, 0.3], [0.01, 0.02, 0.1, 0.11, 1], [0.01, 0.01, 0.05]])
def test_the_wide_gaussians_never_far_exceed_the_prior(stds):
    mixture = factors.GaussianMixture(1 + np.arange(len(stds)), 0, stds)
    found = escapes.escapes_of(local_model(System(blurred((4, 4), mixture))))
    generator = np.random.default_rng(0)
    u = generator.normal(size=(20_000, 4)) * 10 ** generator.uniform(-3, 1, (20_000, 1))
    prior = (mixture.standard_log_density(u) - mixture.standard_log_density(0 * u)).sum(axis=1)
    wide = special.logsumexp(-np.outer((u**2).sum(1), found.precisions) / 2, 1, found.heights)
    assert 1 <= np.exp(wide - prior).max() <= 1.02 * escapes.MOST_RATIO


def repeated(problem, y, repeats, **options):
    runs = [problem.posterior_samples(y, seed=seed, **options) for seed in range(repeats)]
    return np.array([[run.mean, run.std**2] for run in runs])


def test_a_whole_run_agrees_with_importance_sampling():
    """The proposals come from the posterior under a Gaussian prior of the widest component."""
    shape, kernel, generator = (2, 3), np.ones((2, 2)) / 4, np.random.default_rng(0)
    prior, y = gi.GMMGradientPrior([1, 1, 2, 3], [0.03, 0.05, 0.1, 0.3]), np.array([[0.3, 0.45]])
    forward, rows = matrix_of(operators.Convolution(kernel, shape), shape), difference_matrix(shape)
    covariance = np.linalg.inv(forward.T @ forward / 0.05**2 + rows.T @ rows / 0.3**2)
    mean = covariance @ forward.T @ y.ravel() / 0.05**2
    x = generator.multivariate_normal(mean, covariance, 400_000)
    rises = (x @ rows.T)[..., None] ** 2
    ratios = np.exp(rises / 2 * (0.3**-2 - prior.stds**-2.0)) @ (prior.weights / prior.stds)
    weights = ratios.prod(axis=1) / ratios.prod(axis=1).sum()
    moments = np.stack([x, (x - weights @ x) ** 2], axis=1)
    exact = np.tensordot(weights, moments, 1)
    error = np.tensordot(weights**2, (moments - exact) ** 2, 1) ** 0.5

    blur = operators.Convolution(kernel, shape)
    problem = gi.InverseProblem(blur, sigma=0.05, prior=prior, data_range=1, insist=True)
    with pytest.MonkeyPatch.context() as patch:
        used = []
        patch.setattr(
            choice, "escapes_of", lambda m: used.append(escapes.escapes_of(m)) or used[-1]
        )
        found = repeated(problem, y, 16, n_samples=1024, chains=16, burn_in=10)
    assert used[-1]
    assert_agree(over_chains(found.reshape(16, 1, 2, -1)), Estimate(exact, error))


@pytest.mark.parametrize(
    "problem",
    [
        gi.DeblurringProblem(gi.gaussian_kernel(1.5), sigma=0.01),
        gi.TomographyProblem(np.arange(0, 180, 15), sigma=0.5),
    ],
    ids=["blur", "tomography"],
)
def test_they_lower_the_error_of_the_std_map_and_agree_with_the_draws(problem, monkeypatch):
    y = problem.simulate(np.pad(np.full((12, 12), 0.4), 10), seed=0)
    controlled = repeated(problem, y, 6, burn_in=12)[:, 1]
    monkeypatch.setattr(choice, "escapes_of", lambda model: None)
    plain = repeated(problem, y, 6, burn_in=12)[:, 1]
    errors = [np.mean(each.var(axis=0) / each.mean(axis=0) ** 2) for each in (controlled, plain)]
    assert errors[0] < errors[1] / 1.5
    assert_agree(over_chains((controlled - plain).mean(axis=(1, 2))[:, None]), 0.0)

"""Volumes get a prior that suits them, and are sampled by pixel updates."""

import numpy as np
import pytest
from scipy import ndimage

import glmimaging as gi
from tests.support.monte_carlo import assert_agree, over_chains

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
SHAPE, PSF = (10, 16, 16), gi.gaussian_kernel(1.0, ndim=3)


def microscope(**options):
    return gi.DeblurringProblem(PSF, noise=gi.PhotonNoise(background=1), prior="auto", **options)


def test_an_adapted_prior_on_three_axes_gives_the_dense_posterior():
    generator, shape = np.random.default_rng(0), (3, 4, 6)
    prior = gi.AdaptedPrior(shape, 2.0 ** generator.integers(-2, 1, (12, *shape)), axes=3)
    (term,), y = prior.unit_terms(shape, 0), generator.random(shape)
    rows = (term.weights * term.operator.apply(np.eye(y.size).reshape(-1, *shape))).reshape(72, -1)
    covariance = np.linalg.inv(rows @ rows.T + np.eye(y.size) / 0.2**2)
    mean = covariance @ y.ravel() / 0.2**2

    problem = gi.DenoisingProblem(sigma=0.2, prior=prior)
    post = problem.posterior_samples(y, 2048, chains=32, burn_in=20, seed=0)
    assert post.settings["solver"] == "pixel updates"
    draws = post.samples.reshape(32, -1, y.size)
    assert_agree(over_chains(draws), mean)
    assert_agree(over_chains((draws - mean) ** 2), np.diag(covariance))


@pytest.mark.parametrize("boundary", ["constant", "unknown"])
def test_fibres_in_a_dark_stack_keep_their_light(boundary):
    x = np.zeros(SHAPE)
    x[4, 5, 3:13] = x[6, 3:13, 11] = 600
    problem = microscope(boundary=boundary)
    post = problem.posterior_samples(problem.simulate(x, seed=0), 16, burn_in=4, seed=0)
    is_near = ndimage.binary_dilation(x > 0)
    assert post.mean[is_near].sum() == pytest.approx(x.sum(), rel=0.05)
    assert post.mean[x > 0].mean() > 400  # in the data they have 100
    assert post.samples.min() >= 0
    assert post.check.passed


def test_a_stack_that_is_lit_throughout_gets_no_levels():
    x = 20 * np.exp(5 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 1.5))
    prior = microscope().plan(microscope().simulate(x, seed=0)).prior
    assert "levels" not in prior.parameters()

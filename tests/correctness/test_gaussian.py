"""Gaussian posteriors against dense linear algebra."""

import numpy as np
import pytest

import glmimaging as gi
from tests.support import references
from tests.support.monte_carlo import Estimate, assert_agree, assert_gaussian

SCALE = 0.08


def draws_and_answer(backend, shape, boundary, kind, scale=SCALE):
    generator = np.random.default_rng(0)
    sigma = generator.uniform(0.03, 0.3, shape) if kind == "noise map" else np.full(shape, 0.1)
    options = {
        "sigma": sigma if kind == "noise map" else 0.1,
        "prior": gi.GaussianGradientPrior(scale, boundary=boundary),
    }
    mask, forward = np.ones(shape, bool), np.eye(sigma.size)
    problem = gi.DenoisingProblem(**options)
    if kind == "dct":
        mask, forward = generator.random(shape) < 0.6, references.dct_matrix(shape)
        mask.flat[0] = True
        problem = gi.DCTInpaintingProblem(mask=mask, **options)
    y = (forward @ generator.random(sigma.size)).reshape(shape)

    matrix = references.difference_matrix(shape, boundary) / SCALE
    answer = references.gaussian_posterior(
        forward[mask.ravel()], y[mask], sigma[mask], matrix.T @ matrix
    )
    draws = backend.posterior_draws(problem, y, chains=128, draws=2, burn_in=None)
    return draws.reshape(-1, *shape), *answer


@pytest.mark.parametrize(
    ("shape", "boundary", "kind"),
    [
        ((17, 19), "free", "noise map"),
        ((17, 19), "circular", "denoising"),
        ((1, 37), "circular", "noise map"),
        ((37, 1), "free", "denoising"),
        ((41,), "free", "denoising"),
        ((3, 5, 7), "circular", "noise map"),
        ((9, 11), "free", "dct"),
        ((8, 5), "circular", "dct"),
    ],
    ids=str,
)
def test_draws_follow_the_dense_posterior(backend, shape, boundary, kind):
    assert_gaussian(*draws_and_answer(backend, shape, boundary, kind))


def test_a_scale_ten_percent_off_is_caught(backend):
    draws, mean, precision = draws_and_answer(backend, (9, 11), "free", "denoising", 1.1 * SCALE)
    with pytest.raises(AssertionError, match=r"differ by|is off"):
        assert_gaussian(draws, mean, precision)


def test_importance_sampling_reproduces_a_dense_posterior():
    y, matrix = np.linspace(0, 1, 6), references.difference_matrix((2, 3)) / SCALE
    mean, precision = references.gaussian_posterior(np.eye(6), y, 0.1, matrix.T @ matrix)
    estimate = references.importance_sample(
        lambda x: -0.5 * (np.sum((x - y) ** 2, 1) / 0.1**2 + np.sum((x @ matrix.T) ** 2, 1)),
        lambda x: np.hstack([x, (x - mean) ** 2]),
        y,
        0.2,
    )
    assert_agree(estimate, Estimate(np.hstack([mean, np.diag(np.linalg.inv(precision))])))

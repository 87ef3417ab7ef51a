"""Non-Gaussian posteriors of 2 x 3 images against importance sampling."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import glmimaging as gi
from tests.support import references
from tests.support.backends import CPU, skip_unless_slow_tests_run
from tests.support.monte_carlo import assert_agree, over_chains

SHAPE, SIGMA = (2, 3), 0.15
IMAGE = np.array([[0.3, 0.35, 0.7], [0.2, 0.55, 0.6]])
MASK = np.array([[True, True, False], [True, False, True]])
WEIGHTS, STDS, MEANS = np.array([0.6, 0.4]), np.array([0.07, 0.16]), np.array([-0.03, 0.08])


def mixture(t, means):
    return np.log(stats.norm.pdf(t[..., None], means, STDS) @ WEIGHTS)


# Each prior with all its lengths multiplied by c, and its log-density at differences whose first
# axis is the direction.
PRIORS = {
    "tv": (lambda c: gi.TVPrior(0.1 * c), stats.laplace(scale=0.1).logpdf),
    "circular tv": (
        lambda c: gi.TVPrior(0.4 * c, strength=2, boundary="circular"),
        stats.laplace(scale=0.2).logpdf,
    ),
    "isotropic tv": (
        lambda c: gi.TVPrior(0.08 * c, isotropic=True),
        lambda t: -np.linalg.norm(t, axis=0, keepdims=True) / 0.08,
    ),
    "student-t": (lambda c: gi.StudentTGradientPrior(4, 0.1 * c), stats.t(4, scale=0.1).logpdf),
    "mixture": (lambda c: gi.GMMGradientPrior(WEIGHTS, STDS * c), lambda t: mixture(t, 0.0)),
    "shifted mixture": (
        lambda c: gi.GMMGradientPrior(WEIGHTS, STDS * c, means=MEANS * c),
        lambda t: mixture(t, MEANS),
    ),
}
CASES = [
    *((p, kind) for p in ("tv", "student-t", "shifted mixture") for kind in ("denoising", "dct")),
    *(
        pytest.param(*case, marks=pytest.mark.slow_in_interpreter)
        for case in [
            ("isotropic tv", "denoising"),
            ("isotropic tv", "dct"),
            ("circular tv", "denoising"),
            ("mixture", "denoising"),
        ]
    ),
]


def forward_matrix(kind):
    return references.dct_matrix(SHAPE) if kind == "dct" else np.eye(IMAGE.size)


def statistics(x):
    """Means, all second moments, and the sizes of the differences, which feel the prior most."""
    centred, (i, j) = x - IMAGE.mean(), np.triu_indices(IMAGE.size)
    matrix = references.difference_matrix(SHAPE)
    sizes = np.abs(x @ matrix[matrix.any(axis=1)].T)
    parts = [x, centred[..., i] * centred[..., j], sizes, sizes < 0.03, sizes.sum(-1)[..., None]]
    return np.concatenate(parts, axis=-1)


@cache
def answer(prior, kind):
    forward = forward_matrix(kind)[MASK.ravel() if kind == "dct" else slice(None)]
    boundary = "circular" if "circular" in prior else "free"

    def log_density(x):
        misfit = (x - IMAGE.ravel()) @ forward.T / SIGMA
        t = references.differences(x.reshape(-1, *SHAPE), (1, 2), boundary)
        return PRIORS[prior][1](t).sum(axis=(0, 2, 3)) - 0.5 * np.sum(misfit**2, axis=1)

    return references.importance_sample(log_density, statistics, IMAGE, SIGMA, draws=100_000)


def estimate(backend, prior, kind, stretch=1.0):
    options = {"sigma": SIGMA, "prior": PRIORS[prior][0](stretch)}
    problem = gi.DenoisingProblem(**options)
    if kind == "dct":
        problem = gi.DCTInpaintingProblem(mask=MASK, **options)
    y = (forward_matrix(kind) @ IMAGE.ravel()).reshape(SHAPE)
    draws = backend.posterior_draws(problem, y, chains=2048, draws=4, burn_in=10)
    return over_chains(statistics(draws.reshape(*draws.shape[:2], -1)))


@pytest.mark.parametrize(("prior", "kind"), CASES)
def test_draws_agree_with_importance_sampling(backend, prior, kind):
    if backend.is_interpreted and (prior, kind) != ("tv", "denoising"):
        skip_unless_slow_tests_run()
    assert_agree(estimate(backend, prior, kind), answer(prior, kind))


@pytest.mark.parametrize("backend", [CPU])
@pytest.mark.parametrize(("prior", "kind"), CASES)
def test_a_scale_ten_percent_off_is_caught(backend, prior, kind):
    wrong, right = estimate(backend, prior, kind, stretch=1.1), answer(prior, kind)
    with pytest.raises(AssertionError, match="standard errors off"):
        assert_agree(wrong, right)

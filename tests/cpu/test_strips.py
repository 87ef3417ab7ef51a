"""Block Gibbs in strips against dense matrices, with strips made small enough for them."""

import pickle

import numpy as np
import pytest

import glmimaging as gi
from glmimaging import factors, operators
from glmimaging.cpu import CpuBackend, strips
from glmimaging.cpu.solver import PointwiseSolver
from glmimaging.system.backend import Latent
from glmimaging.system.stopping import Stopping
from glmimaging.system.system import System
from tests.support import references
from tests.support.monte_carlo import assert_gaussian

LAYOUTS = [(13, 9), (15, 1), (6, 2), (2, 11, 10)]
each_boundary = pytest.mark.parametrize("boundary", ["free", "circular"])


@pytest.fixture
def small_strips(monkeypatch):
    for name, value in {"STRIP_ROWS": 5, "STRIP_SIZE": 0, "MAX_WHOLE_SIZE": 0}.items():
        monkeypatch.setattr(strips, name, value)


def denoising(shape, boundary="free", prior=None, sigma=1.0):
    differences = operators.Differences(shape, axes=(-2, -1), boundary=boundary)
    return [
        gi.Term(operators.Identity(shape), factors.Normal(sigma)),
        gi.Term(differences, prior or factors.Laplace()),
    ]


def random_systems(shape, boundary, chains=2):
    """Latents whose precisions span decades, right sides, and each chain's dense matrix."""
    generator = np.random.default_rng(0)
    weights = (10 ** generator.uniform(0, 3, (chains, 3, *shape))).astype(np.float32)
    latents = [Latent(part.copy(), 0 * part) for part in (weights[:, 0], weights[:, 1:])]
    edges = references.difference_matrix(shape, boundary, (-2, -1))
    rows = np.vstack([np.eye(edges.shape[1]), edges])
    right_side = generator.standard_normal((chains, *shape), np.float32)
    return latents, right_side, (rows.T * weights.reshape(chains, 1, -1)) @ rows


@each_boundary
@pytest.mark.parametrize("shape", LAYOUTS, ids=str)
@pytest.mark.usefixtures("small_strips")
def test_a_sweep_solves_for_all_but_a_few_rows_and_these_move(shape, boundary):
    backend = pickle.loads(pickle.dumps(CpuBackend(System(denoising(shape, boundary)))))
    latents, right_side, matrices = random_systems(shape, boundary)
    times_fixed = np.zeros(shape)
    for sweep in range(12):
        solution = backend.solve_blocks(latents, right_side, Stopping(1e-7), sweep)
        assert solution.converged.all()
        is_fixed = solution.x[0] == 0
        assert 0 < is_fixed.mean() <= 1 / 3
        times_fixed += is_fixed
        free = np.flatnonzero(~is_fixed)
        for x, side, matrix in zip(solution.x, right_side, matrices, strict=True):
            expected = np.zeros(x.size)
            expected[free] = np.linalg.solve(matrix[np.ix_(free, free)], side.ravel()[free])
            np.testing.assert_allclose(x.ravel(), expected, atol=1e-4 * np.abs(expected).max())
    assert times_fixed.max() <= 6


@each_boundary
@pytest.mark.usefixtures("small_strips")
def test_a_whole_solve_fixes_nothing(boundary):
    latents, right_side, matrices = random_systems((13, 9), boundary)
    found = (
        CpuBackend(System(denoising((13, 9), boundary)))
        .solve(latents, right_side, Stopping(1e-7))
        .x
    )
    expected = np.linalg.solve(matrices, right_side.reshape(2, -1, 1)).reshape(found.shape)
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


@each_boundary
@pytest.mark.usefixtures("small_strips")
def test_draws_follow_the_dense_posterior(boundary, monkeypatch):
    monkeypatch.setattr(PointwiseSolver, "solve", None)  # so only strips can make the draws
    generator, shape, scale = np.random.default_rng(0), (13, 4), 0.08
    y, sigma = generator.random(shape), generator.uniform(0.05, 0.15, shape)
    # A Gaussian that the sampler takes for a mixture.
    prior = gi.GMMGradientPrior([0.5, 0.5], [scale, scale], boundary=boundary)
    post = gi.DenoisingProblem(sigma=sigma, prior=prior).posterior_samples(
        y, 2000, chains=2000, seed=0
    )
    edges = references.difference_matrix(shape, boundary) / scale
    answer = references.gaussian_posterior(np.eye(y.size), y, sigma, edges.T @ edges)
    assert_gaussian(post.samples, *answer)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        (lambda: denoising((600, 600)), True),
        (lambda: denoising((3, 400, 400)), True),
        (lambda: denoising((512, 512)), False),
        (lambda: denoising((100, 3000)), False),
        (lambda: denoising((600, 600), prior=factors.Normal()), False),
        (lambda: denoising((600, 600), sigma=20.0), False),
    ],
    ids=["large", "colour", "fits", "low", "gaussian", "far reach"],
)
def test_which_models_get_strips(terms, expected):
    assert isinstance(CpuBackend(System(terms())).solver, strips.StripSolver) == expected

"""Solves with a projector or with coils, against SciPy's solver in double precision."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, cg

import glmimaging as gi
from glmimaging.cpu import CpuBackend, choice, ramp
from glmimaging.operators import Differences, FanBeam, Fourier, Radon
from glmimaging.system.backend import Latent
from glmimaging.system.system import System
from tests.support.instruments import coil_maps, ellipse_image

SHAPE = (48, 48)


def solved(operator, weights):
    """The iterations and the relative error, with a prior that is soft at the ellipses' edges."""
    edges = Differences(SHAPE)
    likelihood = gi.Term(operator, gi.factors.Normal(1.0), weights=weights)
    backend = CpuBackend(System([likelihood, gi.Term(edges, gi.factors.Normal(0.1))]))
    stiffness = np.where(edges(ellipse_image(SHAPE[0])) != 0, 5.0, 500.0)
    pairs = [(operator, weights * np.ones(operator.out_shape)), (edges, stiffness)]
    rng = np.random.default_rng(0)
    right_side = sum(k.H(np.sqrt(w) * rng.standard_normal(w.shape)) for k, w in pairs)
    latents = [Latent(backend.asarray(w[None]), backend.asarray(0 * w[None])) for _, w in pairs]
    solution = backend.solve(latents, backend.asarray(right_side[None]), backend.stopping())

    def residual_of(x):
        return sum(k.H(w * k(x.reshape(SHAPE))) for k, w in pairs).ravel()

    matrix = LinearOperator((right_side.size,) * 2, residual_of, dtype=float)
    found = solution.x.ravel().astype(float)
    exact = cg(matrix, right_side.ravel(), found, rtol=2e-4)[0]
    return solution.iterations[0], np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(
    "operator",
    [Radon(np.arange(0, 180, 2.5), SHAPE), FanBeam(np.arange(0, 360, 7.0), SHAPE, 90)],
    ids=["parallel", "fan"],
)
def test_the_ramp_filter_shortens_a_solve(operator, monkeypatch):
    iterations, error = solved(operator, 100.0)
    monkeypatch.setattr(ramp, "LEAST_WEIGHT", np.inf)
    assert iterations < 0.7 * solved(operator, 100.0)[0]
    assert error < 0.015


def test_the_ramp_filter_is_symmetric_and_positive():
    matrix = ramp.RampFilter((14, 19))(np.eye(14 * 19).reshape(-1, 14, 19)).reshape(14 * 19, -1)
    assert np.abs(matrix - matrix.T).max() < 1e-12
    assert np.linalg.eigvalsh(matrix).min() > 0.1


def test_multigrid_crosses_the_air_that_no_coil_sees(monkeypatch):
    is_head = np.hypot(*np.indices(SHAPE) - 24) < 15
    operator = Fourier(SHAPE, coil_maps=coil_maps(4, SHAPE) * is_head)
    weights = 400.0 * gi.cartesian_mask(SHAPE, 2, seed=0)
    iterations, error = solved(operator, weights)
    monkeypatch.setattr(choice, "MULTIGRID_REACH_WITH_COILS", np.inf)
    assert iterations < 0.7 * solved(operator, weights)[0]
    assert error < 0.015

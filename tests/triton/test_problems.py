"""Every problem's terms pass through the kernels and PyTorch together."""

import numpy as np
import pytest

import glmimaging as gi
from glmimaging._base.arrays import to_numpy
from glmimaging.problems.planning import target_of
from glmimaging.system.stopping import Stopping
from glmimaging.system.stream import Stream
from tests.support.backends import BACKENDS, KEY
from tests.support.measurements import CASES

pytestmark = pytest.mark.parametrize("backend", BACKENDS[-1:], indirect=True)


def assert_a_sweep_solves_the_dense_system(backend, problem, image):
    target = target_of(problem, problem.simulate(image, seed=0))
    engine, stream = backend.make(target.system.terms), Stream(KEY, 0, 0)
    x = engine.asarray(0.1 * np.random.default_rng(0).normal(size=(1, *target.shape)))
    latents, _ = engine.draw_latents(x, np.ones((1, len(target.system.terms))), stream)
    right_side = engine.perturb(latents, 1.0, 1.0, stream)
    solution = engine.solve(latents, right_side, Stopping(1e-2))

    rows = np.vstack([term.operator._to_dense() for term in target.system.terms])
    weights = np.concatenate([to_numpy(latent.precision).ravel() for latent in latents])
    precision = rows.T * weights @ rows
    error = to_numpy(solution.x).ravel() - np.linalg.solve(precision, to_numpy(right_side).ravel())
    assert solution.converged.all()
    assert np.sqrt(error @ precision @ error / error.size) < 0.05


@pytest.mark.slow_in_interpreter
@pytest.mark.parametrize("name", CASES)
def test_problem(backend, name):
    problem = CASES[name].problem(sigma=0.1, prior=gi.TVPrior())
    image = np.random.default_rng(0).random(CASES[name].shape)
    assert_a_sweep_solves_the_dense_system(backend, problem, image)


def test_field_of_experts_in_colour(backend):
    problem = gi.DenoisingProblem(sigma=0.05, prior=gi.FieldOfExpertsPrior(), channel_axis=-1)
    assert_a_sweep_solves_the_dense_system(
        backend, problem, np.random.default_rng(0).random((5, 6, 3))
    )

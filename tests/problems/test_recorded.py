"""A result knows its measurement and its noise, also after it was saved and loaded."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import glmimaging as gi
from glmimaging.problems.recorded import likelihood_of, predicted_by
from tests.support.measurements import CASES

pytestmark = pytest.mark.filterwarnings("ignore")


def sampled(problem, x):
    return problem.posterior_samples(problem.simulate(x, seed=0), 8, burn_in=4, seed=0)


def loaded(post, folder):
    post.save(folder / "run.npz")
    return gi.load(folder / "run.npz")


@pytest.mark.parametrize("name", CASES)
def test_every_problem_is_made_again_from_a_file(name, tmp_path):
    case, rng = CASES[name], np.random.default_rng(0)
    shape = case.problem(sigma=0.1).simulate(x := rng.random(case.shape)).shape
    post = sampled(case.problem(sigma=rng.uniform(0.05, 0.1, shape), prior=gi.TVPrior()), x)
    again = loaded(post, tmp_path)
    assert again.plan == post.plan
    assert repr(again.plan) == repr(post.plan)

    live, stored = likelihood_of(post), likelihood_of(again)
    scene = rng.random(live.observation.operator.in_shape)
    clean = live.observation.operator(scene)
    np.testing.assert_array_equal(stored.observation.operator(scene), clean)
    np.testing.assert_array_equal(stored.counted, live.counted)
    np.testing.assert_array_equal(stored.variance(clean), live.variance(clean))
    residual = (stored.signal - predicted_by(again, stored)) / stored.level
    assert np.sqrt(np.mean(residual[stored.counted] ** 2)) < 2.5


def test_a_sparse_matrix_is_stored_and_a_function_is_not(tmp_path):
    x = np.random.default_rng(0).random((4, 4))
    of_matrix = sampled(gi.InverseProblem(2 * sparse.eye_array(16), shape=x.shape, sigma=0.1), x)
    operator = likelihood_of(loaded(of_matrix, tmp_path)).observation.operator
    np.testing.assert_allclose(operator(x), 2 * x.ravel())

    double = lambda image: 2 * image  # noqa: E731
    post = sampled(gi.InverseProblem(double, adjoint=double, shape=x.shape, sigma=0.1), x)
    np.testing.assert_allclose(likelihood_of(post).observation.operator(x), 2 * x)
    for copy in (loaded(post, tmp_path), pickle.loads(pickle.dumps(post))):
        with pytest.raises(ValueError, match="cannot hold the operator"):
            likelihood_of(copy)

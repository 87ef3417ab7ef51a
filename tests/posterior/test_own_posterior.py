"""A prior may take the place of the chains."""

import numpy as np

import glmimaging as gi
from glmimaging.problems.recorded import likelihood_of
from tests.support.results import result_of


class Unchanged(gi.Prior):
    """Its draws are the data plus noise of twice the level that it was told."""

    def unit_terms(self, shape, plane_axes):
        raise NotImplementedError

    def own_posterior(self, likelihood, plan, settings, device):
        image, level = likelihood.observation.as_image(likelihood.signal), 2 * plan.sigma
        draws = np.random.default_rng(0).normal(image, level, (settings.n_samples, *image.shape))
        result = result_of(draws, sigma=level)
        result.plan = gi.Plan(sigma=gi.Choice(level, "found", "it knows better"))
        return result


def test_its_result_gets_the_plan_and_the_data_as_any_other():
    y = np.random.default_rng(0).random((5, 6, 2))
    problem = gi.DenoisingProblem(sigma=0.1, prior=Unchanged(), channel_axis=-1)
    post = problem.posterior_samples(y, 8)
    assert post.plan.differences(problem.plan(y, 8)) == ["sigma", "seed", "backend"]
    assert post.settings["prior"]["type"] == "Unchanged"
    likelihood = likelihood_of(post)
    np.testing.assert_array_equal(likelihood.observation.as_data(likelihood.signal), y)
    assert likelihood.level == 0.2

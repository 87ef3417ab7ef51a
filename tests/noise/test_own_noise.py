"""A noise model from outside the package is one class, and nothing asks for its type."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import fft

import glmimaging as gi
from glmimaging import noise
from glmimaging.problems.recorded import likelihood_of
from tests.support.monte_carlo import assert_gaussian
from tests.support.references import difference_matrix, gaussian_posterior
from tests.support.scenes import photograph

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")


class RowNoise(gi.Noise):
    """White noise, and an offset for each row that is `share` times as large."""

    name = "row"

    def __init__(self, share):
        self.share = share

    def parameters(self):
        return {"share": self.share}

    def whitening(self, grid):
        spread = np.ones(grid)
        spread[:, 0] = np.sqrt(1 + self.share**2 * grid[1])
        return gi.operators.DCT(grid), spread


def covariance(shape, share):
    return np.eye(np.prod(shape)) + share**2 * np.kron(np.eye(shape[0]), np.ones([shape[1]] * 2))


def with_rows(x, sigma, share):
    rng = np.random.default_rng(0)
    return x + sigma * (rng.normal(size=x.shape) + share * rng.normal(size=(len(x), 1)))


def test_it_simulates():
    problem = gi.DenoisingProblem(sigma=0.1, noise=RowNoise(2), channel_axis=0)
    draws = problem.simulate(np.zeros((4000, 3, 4)), seed=0).reshape(4000, -1) / 0.1
    assert np.abs(np.cov(draws.T) - covariance((3, 4), 2)).max() < 5 * 5 * np.sqrt(2 / 4000)


def test_it_samples_the_exact_posterior():
    y, rows = with_rows(np.eye(4, 5), 0.1, 2), difference_matrix((4, 5))
    problem = gi.DenoisingProblem(sigma=0.1, noise=RowNoise(2), prior=gi.GaussianGradientPrior(0.2))
    post = problem.posterior_samples(y, 256, chains=16, seed=0)
    whiten = np.linalg.cholesky(np.linalg.inv(covariance(y.shape, 2))).T
    exact = gaussian_posterior(whiten, whiten @ y.ravel(), 0.1, rows.T @ rows / 0.04)
    assert_gaussian(post.samples, *exact)

    weights, likelihood = np.random.default_rng(1).normal(size=y.shape), likelihood_of(post)
    scaled = weights * np.sqrt(likelihood.variance(y))
    wanted = 0.01 * weights.ravel() @ covariance(y.shape, 2) @ weights.ravel()
    assert np.sum(scaled * likelihood.correlate(scaled)) == pytest.approx(wanted)


def test_it_is_checked_reported_and_saved(tmp_path):
    x, prior = photograph(48), gi.TVPrior()
    y = with_rows(x, 0.05, 3)
    post = gi.DenoisingProblem(noise=RowNoise(3), prior=prior).posterior_samples(y, 32, seed=0)
    assert post.check.passed
    assert post.settings["sigma"] == pytest.approx(0.05, rel=0.25)
    wrong = gi.DenoisingProblem(sigma=0.02, noise=RowNoise(3), prior=prior)
    with pytest.warns(gi.ModelWarning, match=r"noise of about 0\.0[45]"):
        wrong.posterior_samples(y, 32, seed=0)

    post.save(tmp_path / "run.npz")
    for result in (post, gi.load(tmp_path / "run.npz")):
        assert "row noise with share 3" in repr(result.plan)
        result.report(tmp_path / "report.html")
        assert "row noise" in (tmp_path / "report.html").read_text("utf-8")
        result.report(tmp_path / "report.json")
        assert json.loads((tmp_path / "report.json").read_bytes())["settings"]["noise_share"] == 3


def test_its_prior_is_chosen_as_for_any_correlated_noise():
    plan = gi.DenoisingProblem(sigma=0.05, noise=RowNoise(3)).plan(photograph(48))
    assert plan["prior"].source == "found"


def test_a_transform_that_is_not_orthonormal_is_refused():
    class Stretched(gi.Noise):
        def whitening(self, grid):
            return 2 * fft.dct(np.eye(*grid), norm="ortho"), np.ones(grid)

    with pytest.raises(ValueError, match="orthonormal"):
        gi.DenoisingProblem(sigma=1, noise=Stretched()).simulate(np.ones(6))


def test_nothing_outside_the_noise_package_asks_for_a_kind_of_noise():
    kinds, root = "|".join(noise.KINDS), Path(gi.__file__).parent
    asking = re.compile(
        rf"(isinstance|issubclass)\(.*({kinds})|\bis (not )?({kinds})|case ({kinds})"
    )
    outside = (path for path in root.rglob("*.py") if root / "noise" not in path.parents)
    assert [path.name for path in outside if asking.search(path.read_text("utf-8"))] == []

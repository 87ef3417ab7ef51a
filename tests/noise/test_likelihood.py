"""What a noise model says of its variance is what it simulates."""

import numpy as np
import pytest

import glmimaging as gi
from tests.support.observations import observed

SHAPE, DRAWS = (6, 8, 3), 500
RNG = np.random.default_rng(0)
X, WEIGHTS = 120 + 80 * RNG.random(SHAPE), RNG.random(SHAPE)
CAMERA = {"gain": 2, "offset": 100, "read_std": 3, "background": 40 * RNG.random(SHAPE)}


@pytest.mark.parametrize(
    ("noise", "sigma"),
    [
        (gi.GaussianNoise(), 1 + RNG.random(SHAPE)),
        (gi.LaplaceNoise(), 2),
        (gi.CorrelatedNoise([0.8, 1, 0], 0.1, [1, 0.5, 0.2]), 2),
        (gi.PhotonNoise(**CAMERA, exposure=0.5 + RNG.random(SHAPE)), None),
        (gi.PhotonNoise(**CAMERA, exposure=3, gaussian_limit=True), None),
    ],
    ids=["map", "laplace", "correlated", "photon", "limit"],
)
def test_a_weighted_sum_of_the_signal_has_the_stated_mean_and_variance(noise, sigma):
    problem = gi.DenoisingProblem(noise=noise, sigma=sigma, channel_axis=-1)
    clean, weights = np.moveaxis(X, -1, 0), np.moveaxis(WEIGHTS, -1, 0)
    sums = []
    for seed in range(DRAWS):
        likelihood = noise.on(observed(problem.simulate(X, seed=seed), problem), sigma)
        sums.append(np.sum(weights * (likelihood.signal - clean)))
    scaled = weights * np.sqrt(likelihood.variance(clean))
    variance = np.sum(scaled * likelihood.correlate(scaled))
    assert abs(np.mean(sums)) < 4 * np.sqrt(variance / len(sums))
    assert np.var(sums) == pytest.approx(variance, rel=4 * np.sqrt(2 / len(sums)))


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
@pytest.mark.parametrize("maps", [{"background": 90}, {"exposure": np.tile([2.0, 3.6], (24, 12))}])
def test_the_gaussian_limit_allows_for_background_and_exposure(maps):
    noise = gi.PhotonNoise(read_std=1, gaussian_limit=True, **maps)
    problem = gi.DenoisingProblem(noise=noise, prior=gi.TVPrior(), data_range=50)
    post = problem.posterior_samples(problem.simulate(np.full((24, 24), 50.0), seed=0), 32, seed=0)
    assert post.mean.mean() == pytest.approx(50, abs=2)
    assert post.check.passed

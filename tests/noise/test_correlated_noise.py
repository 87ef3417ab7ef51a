"""Correlated noise, against its dense covariance."""

import numpy as np
import pytest
from scipy import ndimage

import glmimaging as gi
from glmimaging.observation.colour import OPPONENT_STRENGTHS, OPPONENT_TO_RGB
from tests.support.monte_carlo import assert_gaussian

SHAPE, SIZE, SCALE, SIGMA = (5, 6), 30, 0.2, 0.1
UNITS = np.eye(SIZE).reshape(SIZE, *SHAPE)


def covariance(width, white):
    """Of white noise that is blurred with a reflecting border, and more that is not."""
    blur = ndimage.gaussian_filter(UNITS, width, axes=(1, 2)).reshape(SIZE, SIZE)
    variance = np.sum(ndimage.gaussian_filter(np.eye(1, 41, 20)[0], width) ** 2) ** 2
    return white * np.eye(SIZE) + (1 - white) * blur.T @ blur / variance


def prior_precision():
    rows = np.hstack([np.diff(UNITS, axis=axis).reshape(SIZE, -1) for axis in (1, 2)])
    return rows @ rows.T / SCALE**2


def check(problem, y, forward, noise, prior, backend="auto"):
    weighted = forward.T @ np.linalg.inv(SIGMA**2 * noise)
    precision = weighted @ forward + prior
    post = problem.posterior_samples(y, 512, chains=512, seed=0, backend=backend)
    assert_gaussian(post.samples, np.linalg.solve(precision, weighted @ y.ravel()), precision)


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
class TestPosterior:
    model = {"sigma": SIGMA, "prior": gi.GaussianGradientPrior(SCALE)}  # noqa: RUF012

    @pytest.mark.parametrize("backend", ["cpu", "torch"])
    def test_denoising(self, backend):
        problem = gi.DenoisingProblem(noise=gi.CorrelatedNoise(0.8, 0.1), **self.model)
        y = np.random.default_rng(0).random(SHAPE)
        check(problem, y, np.eye(SIZE), covariance(0.8, 0.1), prior_precision(), backend)

    def test_deblurring(self):
        kernel, noise = np.array([[0.2, 0.7, 0.1]]), gi.CorrelatedNoise(0.6, 0.2)
        problem = gi.DeblurringProblem(kernel, boundary="circular", noise=noise, **self.model)
        forward = ndimage.convolve(UNITS, kernel[None], mode="wrap").reshape(SIZE, SIZE).T
        y = np.random.default_rng(0).random(SHAPE)
        check(problem, y, forward, covariance(0.6, 0.2), prior_precision())

    def test_colour(self):
        parts = [0.5, 1, 0.7], [0.5, 0.1, 0.2], [1, 0.5, 2]
        problem = gi.DenoisingProblem(
            noise=gi.CorrelatedNoise(*parts), channel_axis=0, **self.model
        )
        colours = [np.outer(column, column) for column in OPPONENT_TO_RGB.T]
        noise = sum(
            np.kron(colour, level**2 * covariance(width, white))
            for colour, width, white, level in zip(colours, *parts, strict=True)
        )
        prior = np.kron(np.tensordot(OPPONENT_STRENGTHS**2, colours, 1), prior_precision())
        check(problem, np.random.default_rng(0).random((3, *SHAPE)), np.eye(3 * SIZE), noise, prior)


def test_simulated_noise_has_its_level_and_its_correlation():
    problem = gi.DenoisingProblem(sigma=2, noise=gi.CorrelatedNoise(1, white=0.25))
    noise = problem.simulate(np.zeros((400, 400)), seed=0)
    assert noise.std() == pytest.approx(2, rel=0.02)
    assert np.mean(noise[1:] * noise[:-1]) / 4 == pytest.approx(0.75 * np.exp(-1 / 4), abs=0.02)


@pytest.mark.parametrize(
    ("options", "hole", "message"),
    [
        ({"sigma": 0.1}, np.nan, "needs every entry"),
        ({"sigma": np.ones(SHAPE)}, 0, "one number for sigma"),
        ({"sigma": 0.1, "noise": gi.CorrelatedNoise([1, 2, 2])}, 0, "three colours"),
    ],
)
def test_what_it_cannot_describe_is_refused(options, hole, message):
    y = np.random.default_rng(0).random(SHAPE)
    y[1, 1] = hole
    with pytest.raises(ValueError, match=message):
        gi.DenoisingProblem(**{"noise": gi.CorrelatedNoise(1)} | options).posterior_samples(y)

"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018).

If a signal comes from the prior, its rank among draws from its posterior is uniform. With a free
border the differences of a signal are independent, so NumPy can draw it. Its level is arbitrary,
which changes no rank because the posterior shifts along with the data.
"""

import numpy as np
import pytest
from scipy import stats

import glmimaging as gi
from glmimaging import factors, operators
from glmimaging._base.arrays import to_numpy
from glmimaging.samplers.gibbs import Gibbs
from glmimaging.samplers.sampler import State
from glmimaging.samplers.target import Target
from glmimaging.system.stream import Stream
from tests.support.backends import CPU, KEY, groups
from tests.support.monte_carlo import Estimate, assert_agree, assert_counts

SIGNALS, LENGTH, CHAINS, SWEEPS, SIGMA = 1024, 16, 3, 12, 1.5
WEIGHTS, MEANS, STDS = np.array([0.6, 0.4]), np.array([-0.3, 0.8]), np.array([0.6, 1.5])


def draw_mixture(generator, shape):
    index = generator.choice(2, shape, p=WEIGHTS)
    return generator.normal(MEANS[index], STDS[index])


# Each factor stretched by c, and draws from the unstretched one.
PRIORS = {
    "laplace": (factors.Laplace, lambda generator, shape: generator.laplace(size=shape)),
    "student-t": (
        lambda c: factors.StudentT(5, c),
        lambda generator, shape: generator.standard_t(5, shape),
    ),
    "mixture": (lambda c: factors.GaussianMixture(WEIGHTS, MEANS * c, STDS * c), draw_mixture),
}


def last_states(backend, terms, start):
    engine, states = backend.make(terms), []
    sampler = Gibbs(Target(engine.system, start, relaxation=-0.25), engine)
    for group in groups(engine, CHAINS):
        x = np.stack([start] * CHAINS)[group]
        state = State(engine.asarray(x), np.ones((len(x), 0)))
        for sweep in range(SWEEPS):
            state, _ = sampler.step(state, Stream(KEY, group.start, sweep), True)
        states.append(to_numpy(state.x).copy())
    return np.concatenate(states)


def ranks(backend, prior, stretch=1.0):
    make_factor, draw_steps = PRIORS[prior]
    generator = np.random.default_rng(0)
    truth = np.cumsum(draw_steps(generator, (SIGNALS, LENGTH)), axis=1)
    y = truth + SIGMA * generator.standard_normal(truth.shape)
    terms = (
        gi.Term(operators.Identity(y.shape), factors.Normal(SIGMA, loc=y)),
        gi.Term(operators.Differences(y.shape, axes=[1]), make_factor(stretch)),
    )

    def statistics(x):
        variation, misfit = np.abs(np.diff(x)).sum(axis=-1), ((x - y) ** 2).sum(axis=-1)
        return np.stack([x[..., 0], x[..., 7], x[..., 8] - x[..., 7], variation, misfit], axis=-1)

    return np.sum(statistics(last_states(backend, terms, y)) < statistics(truth), axis=0)


def assert_uniform(ranks):
    law = stats.randint(0, CHAINS + 1)
    assert_agree(Estimate(ranks.mean(axis=0), law.std() / np.sqrt(len(ranks))), law.mean())
    for column in ranks.T:
        assert_counts(np.bincount(column, minlength=CHAINS + 1), 1 / (CHAINS + 1))


@pytest.mark.slow_in_interpreter
@pytest.mark.parametrize("prior", PRIORS)
def test_ranks_are_uniform(backend, prior):
    assert_uniform(ranks(backend, prior))


@pytest.mark.parametrize("backend", [CPU])
@pytest.mark.parametrize("prior", PRIORS)
def test_a_scale_ten_percent_off_is_caught(backend, prior):
    wrong = ranks(backend, prior, stretch=1.1)
    with pytest.raises(AssertionError, match="off"):
        assert_uniform(wrong)

"""Posteriors of three pixels by quadrature, and of six by importance sampling.

The likelihoods are SciPy's. Many copies of one tiny image go through the sampler as channels.
"""

import warnings

import numpy as np
from scipy import stats

from tests.support.monte_carlo import Estimate

POINTS = 80  # along each axis


def statistics(x):
    """Of images along the last axis."""
    step = x[..., 1:2] - x[..., :1]
    return np.concatenate([x, x**2, step**2, x[..., :1] * x[..., -1:]], axis=-1)


def by_quadrature(log_density, low, high):
    """The centre and spread of three pixels, and the statistics of them once standardised."""
    first, last = np.full(3, float(low)), np.full(3, float(high))
    for points in (32, 32, 32, POINTS):  # the first three close in on the mass
        lines = first + (last - first) * (np.arange(points)[:, None] + 0.5) / points
        x = np.stack(np.meshgrid(*lines.T, indexing="ij"), axis=-1).reshape(-1, 3)
        logs = log_density(x)
        weights = np.exp(logs - logs.max())
        held, cell = x[weights > 1e-6], (last - first) / points
        first, last = np.maximum(held.min(0) - cell, low), np.minimum(held.max(0) + cell, high)
    weights /= weights.sum()
    centre = weights @ x
    spread = np.sqrt(weights @ (x - centre) ** 2)
    return centre, spread, Estimate(weights @ statistics((x - centre) / spread))


def by_importance(log_density, draws, count=400_000):
    """The same for positive pixels. `draws` only place the proposal, which has heavy tails."""
    roots = np.cbrt(draws)
    law = stats.multivariate_t(roots.mean(axis=0), np.cov(roots.T), df=5, seed=0)
    roots = law.rvs(count)
    roots = roots[(roots > 0).all(axis=1)]
    logs = log_density(roots**3) + 2 * np.log(roots).sum(axis=1) - law.logpdf(roots)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    centre, spread = draws.mean(axis=0), draws.std(axis=0)
    values = statistics((roots**3 - centre) / spread)
    mean = weights @ values
    return centre, spread, Estimate(mean, np.sqrt(weights**2 @ (values - mean) ** 2))


def draws_of_copies(backend, problem, y, copies, chains=1, draws=6, burn_in=12):
    """(chains * copies, draws, pixels). `problem` has its channels first."""
    data = backend.data(np.broadcast_to(y, (copies, *np.shape(y))))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the checks mean little for so few pixels and draws
        post = problem.posterior_samples(
            data, chains * draws, chains=chains, burn_in=burn_in, seed=0, backend=backend.name
        )
    found = np.asarray(post, np.float64).reshape(chains, draws, copies, -1)
    return found.swapaxes(1, 2).reshape(chains * copies, draws, -1)

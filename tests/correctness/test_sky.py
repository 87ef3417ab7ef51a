"""The posterior of a sky, whose points the sampler draws, against importance sampling."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy import ndimage, stats

import glmimaging as gi
from glmimaging.samplers import points
from tests.support.backends import CPU, skip_unless_slow_tests_run
from tests.support.monte_carlo import Estimate, assert_agree, over_chains
from tests.support.tiny_posteriors import draws_of_copies

KERNEL, SHAPE_OF_LEVELS = np.array([0.1, 0.6, 0.3]), np.array([1, 2, 1, 0.5])
SLOPE_STD, BACKGROUND, ODDS, POWER = 0.5, 0.4, 0.3, 0.8


class Tiny(NamedTuple):
    y: tuple
    level: float
    faintest: float | None  # None for no points and no blur
    boundary: str = "reflect"
    saturation: float | None = None


TINY = {
    "shared counts": Tiny((1, 9, 6, 0), 1, 2),
    "a bright pair": Tiny((30, 41, 9, 4), 1, 2, "circular"),
    "gaussian latents": Tiny((14, 52, 30, 9), 16, 8, "constant"),
    "saturated": Tiny((1, 5, 4, 0), 1, 2, saturation=5),
    "levels alone": Tiny((0, 4, 1, 0), 1, None),
}


def statistics(x, level):
    """Bounded, since fluxes have a heavy tail."""
    shares = x / (x + 4 * level)
    return np.concatenate([shares, shares**2, shares * np.roll(shares, 1, axis=-1)], axis=-1)


@cache
def reference(name, count=1_000_000):
    """Draws of the prior, whose flat level is cut off where the data rules it out."""
    (y, level, faintest, boundary, saturation), generator = TINY[name], np.random.default_rng(0)
    u = generator.normal(0, SLOPE_STD, (count, 4))
    u[:, 0] = generator.uniform(0, 5 + 2 * max(y) / level, count)
    u = np.cumsum(u, axis=1)
    x = clean = level * SHAPE_OF_LEVELS * u[(u > 0).all(axis=1)]
    if faintest:
        has_point = generator.random(x.shape) < ODDS / (1 + ODDS)
        x = x + has_point * faintest * (1 + generator.pareto(POWER, x.shape))
        clean = ndimage.convolve1d(x, KERNEL, mode=boundary.replace("circular", "wrap"))
    logs = y * np.log(clean + BACKGROUND) - clean
    if saturation:
        logs[:, 1] = stats.poisson.logsf(saturation - 1, clean[:, 1] + BACKGROUND)
    weights = np.exp(logs.sum(axis=1) - logs.sum(axis=1).max())
    weights, values = weights / weights.sum(), statistics(x, level)
    mean = weights @ values
    return Estimate(mean, np.sqrt(weights**2 @ (values - mean) ** 2))


def check(backend, name, copies=1024):
    y, level, faintest, boundary, saturation = TINY[name]
    stds = np.broadcast_to(np.reshape([SLOPE_STD, 1e9], (2, 1, 1)), (2, copies, 4))
    levels, law = (
        np.tile(level * SHAPE_OF_LEVELS, (copies, 1)),
        faintest and (ODDS, faintest, POWER),
    )
    options = {
        "prior": gi.AdaptedPrior((copies, 4), stds, axes=1, levels=levels, points=law),
        "noise": gi.PhotonNoise(background=BACKGROUND),
        "saturation": saturation,
        "data_range": 1,
        "channel_axis": 0,
    }
    problem = gi.DenoisingProblem(**options)
    if faintest:
        problem = gi.DeblurringProblem(KERNEL, boundary=boundary, **options)
    draws = draws_of_copies(backend, problem, y, copies, burn_in=40)
    assert_agree(over_chains(statistics(draws, level)), reference(name))


@pytest.mark.parametrize("name", TINY)
def test_four_pixels_agree_with_importance_sampling(backend, name):
    if backend.name != "cpu" and (backend.name, name) != ("torch", "shared counts"):
        skip_unless_slow_tests_run()
    check(backend, name)


@pytest.mark.parametrize("backend", [CPU])
def test_births_that_are_not_proposed_as_stated_are_caught(backend, monkeypatch):
    field = points.Field
    monkeypatch.setattr(points, "Field", lambda a, b, chances, *c: field(a, b, 2 * chances, *c))
    with pytest.raises(AssertionError, match="standard errors off"):
        check(backend, "shared counts")

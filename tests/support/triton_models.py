"""Models that between them take every path through the Triton backend."""

from unittest import mock

import numpy as np

import glmimaging as gi
from glmimaging import factors, operators
from glmimaging.samplers.gibbs import Gibbs
from glmimaging.samplers.sampler import State
from glmimaging.samplers.target import Target
from glmimaging.system import escapes
from glmimaging.system.control import Control
from glmimaging.system.local import has_local_form, local_model
from glmimaging.system.pixel_updates import Plan
from glmimaging.system.restriction import Restriction
from glmimaging.system.stream import Stream
from glmimaging.system.system import System
from glmimaging.system.terms import Coupling
from tests.support.patches import random_expert


def denoising(shape, factor=None, *, boundary="free", grouped=False):
    y = np.random.default_rng(0).random(shape)
    differences = operators.Differences(shape, boundary=boundary)
    return [
        gi.Term(operators.Identity(shape), factors.Normal(0.1, loc=y)),
        gi.Term(differences, factor or factors.Laplace(0.1), grouped=grouped),
    ]


def every_path(shape):
    mixture = factors.GaussianMixture([1, 2], [0.0, 0.1], [0.1, 0.3])
    transform = gi.Term(operators.DCT(shape), factors.StudentT(3, np.full(shape, 0.5)))
    joint = factors.MultivariateGaussianMixture(
        [1, 2], 0.1, [np.eye(shape[0]), 2 * np.eye(shape[0])]
    )
    return {
        "isotropic": denoising(shape, grouped=True),
        "circular": denoising(shape, factors.SymmetricGamma(1.5, 100), boundary="circular"),
        "transform": [*denoising(shape, mixture), transform],
        "joint": [denoising(shape)[0], gi.Term(operators.Identity(shape), joint, grouped=True)],
        "no stencil": denoising(shape)[:1],
    }


def every_pass(shape):
    """For an image with two axes: each prior's passes, with and without a pull."""
    y, identity = np.random.default_rng(0).random(shape), operators.Identity(shape)
    blur = operators.Convolution(np.outer([1, 2], [1, 3]), shape, boundary="circular")
    fan = operators.FanBeam([20, 100], shape, 3 * max(shape), detectors=9)
    bank = operators.FilterBank([[[1, -2], [0, 1]], [[1, 1], [-1, -1]]], shape, boundary="circular")
    mixture = factors.GaussianMixture([1, 1], 0, [0.1, 0.3])
    tv, filters = denoising(shape)[1], gi.Term(bank, factors.Laplace())
    return {
        "tv": denoising(shape),
        "tv in a fan": [gi.Term(fan, factors.Normal()), tv],
        "mixture in a fan": [gi.Term(fan, factors.Normal()), gi.Term(tv.operator, mixture)],
        "filters under blur": [gi.Term(blur, factors.Normal(0.1, loc=y)), filters],
        "patches": [gi.Term(identity, factors.Laplace(0.1, loc=y)), random_expert().term(shape)],
    }


def sweep(engine, chains, stream=Stream((1, 2, 3, 4), 0, 0), tolerance=1e-2):  # noqa: B008
    """One Gibbs sweep from a random start: the new x, and the sweep's StepInfo."""
    x = np.random.default_rng(1).random((chains, *engine.shape))
    sampler = Gibbs(
        Target(engine.system, x), engine, engine.stopping()._replace(tolerance=tolerance)
    )
    state, info = sampler.step(State(engine.asarray(x), np.ones((chains, 0))), stream, False)
    return state.x, info


def sweep_pixels(engine, chains, stream=Stream((1, 2, 3, 4), 0, 0)):  # noqa: B008
    """The same with pixel updates, where the model allows them."""
    if not has_local_form(engine.system):
        return
    x = engine.asarray(np.random.default_rng(1).random((chains, *engine.shape)))
    gains = np.ones((chains, 2))
    given = x, None, gains, gains[:, 0], Plan(1, 1, -0.5), stream, True
    updates = engine.pixel_updates(model := local_model(engine.system))
    with mock.patch.object(escapes, "LEAST_SLACK", 0):
        updates.escapes = escapes.escapes_of(model)
    if (
        not updates.escapes
        and model.priors[0].coupling is Coupling.DIFFERENCES
        and model.data.is_gaussian
    ):
        halving = operators.Convolution(np.full([1] * len(engine.shape), 0.5), engine.shape)
        updates.control = Control([halving], engine.shape)
    updates.sweep(*given)
    engine.pixel_updates(local_model(System(engine.terms, Restriction(0.0)))).sweep(*given)
    for dtype in (np.float32, np.float64):
        sums = engine.asarray(np.zeros((2, *x.shape)), dtype)
        engine.accumulate(x, x, sums[0], sums[1], x)

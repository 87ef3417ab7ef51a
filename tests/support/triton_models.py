"""Models that between them take every path through the Triton backend."""

import numpy as np

import glmimaging as gi
from glmimaging import factors, operators
from glmimaging.samplers.gibbs import Gibbs
from glmimaging.samplers.sampler import State
from glmimaging.samplers.target import Target
from glmimaging.system.local import has_local_form, local_model
from glmimaging.system.pixel_updates import Plan
from glmimaging.system.restriction import Restriction
from glmimaging.system.stream import Stream
from glmimaging.system.system import System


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
    if has_local_form(engine.system):
        x = engine.asarray(np.random.default_rng(1).random((chains, *engine.shape)))
        updates, gains = engine.pixel_updates(local_model(engine.system)), np.ones((chains, 2))
        updates.sweep(x, None, gains, gains[:, 0], Plan(1, 1, -0.5), stream, True)
        bounded = local_model(System(engine.terms, Restriction(0.0)))
        engine.pixel_updates(bounded).sweep(
            x, None, gains, gains[:, 0], Plan(1, 1, -0.5), stream, True
        )

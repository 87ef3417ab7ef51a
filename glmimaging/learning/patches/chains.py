"""Short Gibbs chains on the posteriors of noisy crops."""

from collections.abc import Sequence

import numpy as np

from glmimaging.cpu import CpuBackend
from glmimaging.cpu.pixels.patches.edges import PatchEdges
from glmimaging.cpu.pixels.updates import CpuPixelUpdates
from glmimaging.factors import Normal
from glmimaging.model import Term
from glmimaging.operators import Identity
from glmimaging.priors.patch_mixture import PatchMixture
from glmimaging.system.local import local_model
from glmimaging.system.pixel_updates import Plan
from glmimaging.system.stream import Stream
from glmimaging.system.system import System

PASSES, RELAXATION = 3, -0.4


def advanced(
    x: np.ndarray,
    experts: Sequence[PatchMixture],
    noisy: np.ndarray,
    sigmas: np.ndarray,
    rounds: int,
    generator: np.random.Generator,
) -> np.ndarray:
    """`x` after so many draws of the latents. Its shape is (planes, crops, height, width)."""
    data = Term(Identity(noisy.shape), Normal(sigmas, loc=noisy))
    model = local_model(system := System([data, *(each.term(noisy.shape) for each in experts)]))
    updates = CpuPixelUpdates(CpuBackend(system), model, PatchEdges(model.priors))
    a, b, c, d = generator.integers(2**32, size=4).tolist()
    plan, stream = Plan(rounds, PASSES, RELAXATION), Stream((a, b, c, d), 0, 0)
    gains = np.ones((1, 1 + len(experts)))
    return updates.sweep(x[None], None, gains, np.ones(1), plan, stream, False).x[0]

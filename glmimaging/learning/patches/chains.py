"""Short Gibbs chains on the posteriors of noisy crops."""

from collections.abc import Sequence

import numpy as np

from glmimaging.cpu import CpuBackend
from glmimaging.factors import Normal
from glmimaging.model import Term
from glmimaging.operators import Identity
from glmimaging.priors.patch_mixture import PatchMixture
from glmimaging.system.local import local_model
from glmimaging.system.pixel_updates import Plan
from glmimaging.system.stream import Stream
from glmimaging.system.system import System

PASSES, RELAXATION = 3, -0.4


class CropChain:
    """One chain on crops of the shape (planes, crops, height, width)."""

    def __init__(
        self, experts: Sequence[PatchMixture], noisy: np.ndarray, sigmas: np.ndarray
    ) -> None:
        data = Term(Identity(noisy.shape), Normal(sigmas, loc=noisy))
        system = System([data, *(expert.term(noisy.shape) for expert in experts)])
        updates = CpuBackend(system).pixel_updates(local_model(system))
        assert updates is not None
        self._updates, self._gains = updates, np.ones((1, len(system.terms)))

    def advance(self, x: np.ndarray, rounds: int, generator: np.random.Generator) -> np.ndarray:
        """`x` after so many draws of the latents."""
        a, b, c, d = generator.integers(2**32, size=4).tolist()
        plan, stream = Plan(rounds, PASSES, RELAXATION), Stream((a, b, c, d), 0, 0)
        return self._updates.sweep(x[None], None, self._gains, np.ones(1), plan, stream, False).x[0]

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


class CropChain:
    """One chain on crops of the shape (planes, crops, height, width)."""

    def __init__(
        self, experts: Sequence[PatchMixture], noisy: np.ndarray, sigmas: np.ndarray
    ) -> None:
        self._priors = [expert.term(noisy.shape) for expert in experts]
        self._gains = np.ones((1, 1 + len(experts)))
        self._edges: PatchEdges | None = None
        self.observe(noisy, sigmas)

    def observe(self, noisy: np.ndarray, sigmas: np.ndarray) -> None:
        """Go on with other data of the same shape, and keep the prior's costly tables."""
        system = System([Term(Identity(noisy.shape), Normal(sigmas, loc=noisy)), *self._priors])
        model = local_model(system)
        self._edges = self._edges or PatchEdges(model.priors)
        self._updates = CpuPixelUpdates(CpuBackend(system), model, self._edges)

    def advance(self, x: np.ndarray, rounds: int, generator: np.random.Generator) -> np.ndarray:
        """`x` after so many draws of the latents."""
        a, b, c, d = generator.integers(2**32, size=4).tolist()
        plan, stream = Plan(rounds, PASSES, RELAXATION), Stream((a, b, c, d), 0, 0)
        return self._updates.sweep(x[None], None, self._gains, np.ones(1), plan, stream, False).x[0]

    def components(self) -> np.ndarray:
        """The first expert's latents, given which the last `advance` ended."""
        assert self._edges
        return self._edges.components(0, 0)

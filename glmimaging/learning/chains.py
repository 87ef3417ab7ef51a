"""Persistent Gibbs chains, one for each training patch, that follow the prior as it is learned."""

import numpy as np

from glmimaging.factors import Normal
from glmimaging.model import Term
from glmimaging.operators import Identity
from glmimaging.priors import Prior
from glmimaging.samplers.gibbs import Gibbs
from glmimaging.samplers.sampler import State
from glmimaging.samplers.selection import make_backend
from glmimaging.samplers.target import Target
from glmimaging.system.stopping import Stopping
from glmimaging.system.stream import Stream
from glmimaging.system.system import System

SWEEPS_PER_STEP = 3
RELAXATION = -0.25
# It is not tightened. That guards smooth modes, which the experts hardly see.
STOPPING = Stopping(0.02)


class PersistentChains:
    """Each chain samples the posterior given a noisy copy of its patch, and starts at the patch.

    `patches` has the shape (batches, patches, *patch). A batch is sampled as one array of
    separate planes. `sigmas` are the noise levels, which the patches take in turn.
    """

    def __init__(
        self, patches: np.ndarray, sigmas: np.ndarray, generator: np.random.Generator
    ) -> None:
        self._patches, self._states = patches, patches.copy()
        self._sigmas = np.resize(sigmas, patches.shape[:2] + (1,) * (patches.ndim - 2))
        self._noisy = patches + self._sigmas * generator.standard_normal(patches.shape)
        a, b, c, d = generator.integers(2**32, size=4).tolist()
        self._key = a, b, c, d

    def advance(self, prior: Prior, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Move the next batch's chains on under `prior`. Returns its patches and their states."""
        batch, shape = step % len(self._patches), self._patches.shape[1:]
        likelihood = Term(Identity(shape), Normal(self._sigmas[batch], loc=self._noisy[batch]))
        system = System([likelihood, *prior.unit_terms(shape, plane_axes=1)])
        backend = make_backend("cpu", system, None, np.float32)
        target = Target(system, self._states[batch], relaxation=RELAXATION)
        sampler = Gibbs(target, backend, STOPPING)
        state = State(backend.asarray(target.start[None]), np.ones((1, 0)))
        for sweep in range(step * SWEEPS_PER_STEP, (step + 1) * SWEEPS_PER_STEP):
            state, _ = sampler.step(state, Stream(self._key, 0, sweep), burning_in=False)
        if not np.isfinite(state.x).all():
            raise FloatingPointError("the chains reached NaN or infinite values; raise min_std")
        self._states[batch] = state.x[0]
        return self._patches[batch], self._states[batch]

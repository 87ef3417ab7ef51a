"""The names of random numbers."""

from typing import NamedTuple

import numpy as np


class Stream(NamedTuple):
    """Names the random numbers of one sweep of one group of chains.

    Every draw is a function of these and of its place in the sweep. So there is no generator
    state to save, and results do not depend on which thread or worker runs the group.
    """

    key: tuple[int, int, int, int]  # 32 bits each
    first_chain: int
    iteration: int

    def part(self, number: int) -> "Stream":
        """One of many further streams within this sweep."""
        a, b, c, d = self.key
        return self._replace(key=(a, b, (c + 1 + number) % 2**32, d))

    def seed_sequence(self, *purpose: int) -> np.random.SeedSequence:
        return np.random.SeedSequence([*self.key, self.first_chain, self.iteration, *purpose])


# Purposes, for Stream.seed_sequence.
LATENTS, PERTURBATION, HYPERPARAMETERS, ACCEPTANCE = range(4)

"""Pixel updates for a posterior with bounds or counts: one sweep for all backends."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from glmimaging._base.arrays import Array, namespace
from glmimaging.system import restricted_move
from glmimaging.system.data_side import DataSide, Quadratic
from glmimaging.system.pixel_updates import ColouredUpdates, Conditional, PixelUpdates, Plan, Swept
from glmimaging.system.sky_side import SkySide
from glmimaging.system.stream import Stream

# A fresh pull turns a slow mode to a new direction. This many a sweep leave it a quarter period.
PULLS_IN_SWEEP = 2
_PRIOR, _POWERS, _QUADRATIC, _PASS, _USES = range(5)


class Chains(ABC):
    """A backend's working copy of a group of chains, for the length of one sweep."""

    x: Array

    @abstractmethod
    def draw_prior(self, stream: Stream, is_first: bool) -> np.ndarray:
        """Draw the prior's latents given x. A sweep's first draw returns each chain's energy."""

    @abstractmethod
    def move(self, data: Quadratic, powers: Array | None, fresh: float, stream: Stream) -> None:
        """One pass of `restricted_move.change` over every pixel."""

    @abstractmethod
    def moments(self, count: int) -> Conditional:
        """The mean and variance of x over the ends of the `count` passes so far."""


# From x, the gains, the sweep's stream, and whether moments are wanted.
MakeChains = Callable[[Array, np.ndarray, Stream, bool], Chains]


class RestrictedUpdates(PixelUpdates):
    def __init__(self, data: DataSide, make_chains: MakeChains, working_bytes: float) -> None:
        self.data, self._make_chains, self._working_bytes = data, make_chains, working_bytes
        self._side: DataSide | SkySide = data

    def beneath(self, light: np.ndarray | None) -> "RestrictedUpdates":
        """The updates of a sky's u, while its points add `light` to each chain's rows."""
        updates = RestrictedUpdates(self.data, self._make_chains, self._working_bytes)
        updates._side = SkySide(self.data, light)
        return updates

    def working_bytes(self) -> float:
        return self._working_bytes + self.data.working_bytes()

    def sweep(
        self,
        x: Array,
        pull: Array | None,
        gains: np.ndarray,
        carry: np.ndarray,
        plan: Plan,
        stream: Stream,
        averages: bool,
    ) -> Swept:
        """No pull outlives a sweep, so `pull` and `carry` play no part."""
        data, chains = self._side, self._make_chains(x, gains, stream, averages)
        period = plan.rounds if data.is_fixed else 1
        period = math.ceil(plan.rounds / PULLS_IN_SWEEP) if data.has_pull else period
        energies = []
        for number in range(plan.rounds):
            first = number * plan.passes * _USES
            energies.append(chains.draw_prior(stream.part(first + _PRIOR), number == 0))
            powers = data.draw_powers(chains.x, stream.part(first + _POWERS))
            for turn, relaxation in enumerate(plan.relaxations(stream.iteration, number)):
                if turn == 0 and number % period == 0:
                    own_stream = stream.part(first + _QUADRATIC)
                    quadratic = data.draw_quadratic(chains.x, gains[:, 0], own_stream)
                else:
                    quadratic = quadratic.reflected(chains.x)
                own_stream = stream.part(first + turn * _USES + _PASS)
                # The start lies far out in some conditionals. A reflection would put such pixels on
                # a bound, where a count's latent grows so stiff that it stalls the whole chain.
                fresh = 1 + relaxation if stream.iteration else 1.0
                chains.move(quadratic, powers, fresh, own_stream)
        moments = chains.moments(plan.rounds * plan.passes) if averages else None
        return Swept(1 * chains.x, None, energies[0], moments)


class ArrayChains(Chains):
    """Held as a batch of NumPy or PyTorch."""

    def __init__(self, data: DataSide, x: Array) -> None:
        self.restriction, self.pedestal = data.restriction, data.pedestal.like(x)
        self.start = self.restriction.clip(x)
        self.x = (1 * self.start.reshape(-1)).reshape(x.shape)  # contiguous, for kernels
        self.sums = namespace(x).stack([0 * self.x] * 2)

    @abstractmethod
    def move_colours(self, data: Quadratic, powers: Array, fresh: float, stream: Stream) -> None:
        """`move` without the moments."""

    def move(self, data: Quadratic, powers: Array | None, fresh: float, stream: Stream) -> None:
        self.move_colours(data, 0 * self.pedestal if powers is None else powers, fresh, stream)
        shift = self.x - self.start
        self.sums[0] += shift
        self.sums[1] += shift**2

    def moments(self, count: int) -> Conditional:
        shift, squares = self.sums / count
        return Conditional(self.start + shift, squares - shift**2)


class ColouredChains(ArrayChains):
    """The plain code."""

    def __init__(
        self,
        updates: ColouredUpdates,
        data: DataSide,
        x: Array,
        gains: np.ndarray,
        stream: Stream,
        averages: bool,
    ) -> None:
        super().__init__(data, x)
        self.updates, self.gains = updates, gains

    def draw_prior(self, stream: Stream, is_first: bool) -> np.ndarray:
        (_, *priors), energy = self.updates.backend.draw_latents(self.x, self.gains, stream)
        self.weights = self.updates.prior_weights(priors)
        return energy

    def move_colours(self, data: Quadratic, powers: Array, fresh: float, stream: Stream) -> None:
        updates, (low, high, *_), x = self.updates, self.restriction, self.x
        xp, random = namespace(x), updates.backend.random(stream)
        precision = updates.prior.gram_diagonal(self.weights) + data.own
        choice, acceptance = random.uniform(x), random.uniform(x)
        powers = xp.broadcast_to(powers, x.shape)
        for colour in range(updates.n_colours):
            force = data.linear - data.own * x - updates.prior.apply_gram(x, self.weights)
            due = (slice(None), updates.colours.like(x) == colour)
            here = x[due]
            level = here + self.pedestal[due]
            pixel = restricted_move.Pixel(
                force[due], precision[due], powers[due], level, low - here, high - here
            )
            step = restricted_move.change(pixel, fresh, choice[due], acceptance[due])
            x[due] = self.restriction.clip(here + step)


def coloured_restricted_updates(updates: ColouredUpdates) -> RestrictedUpdates:
    data = DataSide(updates.backend, updates.model)
    chains = partial(ColouredChains, updates, data)
    return RestrictedUpdates(data, chains, 2 * updates.working_bytes())

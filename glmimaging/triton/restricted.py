"""Pixel updates under bounds and counts: the sweep of system/restricted_updates.py, on kernels."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from glmimaging._base.arrays import to_numpy
from glmimaging.system.data_side import DataSide, Quadratic
from glmimaging.system.restricted_updates import ArrayChains, RestrictedUpdates
from glmimaging.system.stream import PERTURBATION, Stream
from glmimaging.triton.latents import Given, total_energy
from glmimaging.triton.launch import packed
from glmimaging.triton.pixel_updates import TritonPixelUpdates
from glmimaging.triton.random import clock_of, source_of
from glmimaging.triton.restricted_move import Move

if TYPE_CHECKING:
    from glmimaging.triton.backend import TritonBackend

NO_BOUND = 1e30  # finite, so that the kernel never meets infinity less infinity


def restricted_updates(updates: TritonPixelUpdates) -> RestrictedUpdates:
    data = TritonDataSide(updates.backend, updates.model)
    return RestrictedUpdates(data, partial(TritonChains, updates, data), updates.working_bytes())


class TritonDataSide(DataSide):
    _backend: "TritonBackend"

    def forward(self, x: Tensor) -> Any:
        return super().forward(x) if self._counts else self._backend.operators[0].apply(x)

    def adjoint(self, rows: Tensor) -> Tensor:
        return self._backend.operators[0].apply_adjoint(rows)

    def gram(self, weights: Tensor) -> Any:
        return partial(self._backend.operators[0].apply_gram, weights=weights)


class TritonChains(ArrayChains):
    def __init__(
        self,
        updates: TritonPixelUpdates,
        data: DataSide,
        x: Tensor,
        gains: np.ndarray,
        stream: Stream,
        averages: bool,
    ) -> None:
        super().__init__(data, x)
        self._backend, self._passes = updates.backend, updates.passes
        self._room: Any = updates.passes.new_room(len(x))
        self._gains, self._clock = updates.backend.asarray(gains), clock_of(stream, x.device)

    def draw_prior(self, stream: Stream, is_first: bool) -> np.ndarray:
        given = Given(stream, self._clock, self._gains)
        energies = self._passes.draw(self._room, self.x, given)
        if not is_first:
            return np.zeros(len(self.x))
        return to_numpy(total_energy([self._backend.draw_term(0, self.x, given).energy, *energies]))

    def move_colours(self, data: Quadratic, powers: Tensor, fresh: float, stream: Stream) -> None:
        x, (low, high, *_) = self.x, self.restriction
        batches = (packed(each.expand_as(x)) for each in (data.own, data.linear, powers))
        numbers = float(fresh), max(low, -NO_BOUND), min(high, NO_BOUND)
        given = Move._make([x, *batches, packed(self.pedestal), *numbers])
        self._passes.move(self._room, given, source_of(stream, self._clock, 0, PERTURBATION))

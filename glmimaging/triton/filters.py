"""The latents of a prior on filter banks, and the links that they give."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from glmimaging.operators import FilterBank
from glmimaging.operators.filter_bank import windows_of
from glmimaging.system.terms import FrozenTerm
from glmimaging.triton.latents import Given, latent_sampler
from glmimaging.triton.launch import new
from glmimaging.triton.operators import bank_stages
from glmimaging.triton.tables import each_place
from glmimaging.triton.windows import Line, Windows


class FilterLatents:
    """For the terms from number `first` on, whose banks share a window and a boundary."""

    def __init__(self, terms: Sequence[FrozenTerm], first: int, device: torch.device) -> None:
        shape, boundary = terms[0].operator.in_shape, terms[0].operator.boundary
        filters = np.concatenate([term.operator.filters for term in terms])
        bank = FilterBank(filters, shape, boundary=boundary)
        (self._respond,) = bank_stages(bank, device).forward
        self._sampler, self._device = latent_sampler(terms, first, device), device
        self.is_recordable, self.values_held = self._sampler.is_recordable, 3 * self._respond.size

        layout = windows_of(bank)
        axes = zip(layout.extent, layout.sources, layout.shape, strict=True)
        self.lines = [Line(*each, 1, boundary) for each in axes]
        matrices = np.stack([np.multiply.outer(each, each)[None] for each in filters])
        self.windows = Windows(each_place(math.prod(layout.planes)), self.lines, matrices, device)

    def new_room(self, chains: int) -> tuple:
        return new(self._device, chains, self._respond.size), self._sampler.new_room(chains)

    def draw(self, room: tuple, x: Tensor, given: Given, weights: Tensor, slot: int) -> Tensor:
        """Write the slots of `weights` from `slot` on, and return the parts of the energy."""
        responses, drawn = room
        self._respond(responses, x)
        self._sampler.draw(drawn, responses, given)
        self.windows.assemble(weights, slot, drawn.precision)
        return drawn.energy

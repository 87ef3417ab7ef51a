"""The edges of a prior on differences, and their latents."""

import math
from typing import Any

import numpy as np

from glmimaging.cpu.jit import lean_kernel
from glmimaging.cpu.pixels.experts import DENSITIES, draw_precisions, expert_of
from glmimaging.cpu.pixels.lattice import Lattice, make_lattice
from glmimaging.cpu.pixels.passes import Chains, image_start
from glmimaging.cpu.random import TILE
from glmimaging.system.terms import FrozenTerm


class DifferenceEdges:
    """Each axis has one offset, and a second for the edges that wrap around."""

    def __init__(self, term: FrozenTerm) -> None:
        self._shape = shape = term.operator.in_shape
        # For each offset: the direction, and its edges' places among the rows and in the lattice.
        self._parts, offsets = [], []
        for direction, axis in enumerate(term.operator.axes):
            if shape[axis] > 1:
                stride, leading = math.prod(shape[axis + 1 :]), (slice(None),) * (axis + 1)
                self._parts.append((direction, (*leading, slice(-1)), (*leading, slice(-1))))
                offsets.append(stride)
                if term.operator.boundary == "circular":
                    self._parts.append((direction, (*leading, -1), (*leading, 0)))
                    offsets.append(stride * (shape[axis] - 1))
        self.lattice = make_lattice(math.prod(shape), offsets)
        self.expert = expert_of(term)
        if self.expert:
            self.scales = np.zeros((1, self.lattice.n_weights), np.float32)
            self.place(
                np.broadcast_to(term.inverse_scale, (1, *term.operator.out_shape)), self.scales
            )

    def place(self, rows: np.ndarray, weights: np.ndarray) -> None:
        """Copy a batch of values for the operator's rows to the lattice's edges."""
        for start, (direction, source, target) in zip(self.lattice.rows, self._parts, strict=True):
            edges = weights[:, start : start + self.lattice.size].reshape(-1, *self._shape)
            edges[target] = rows[:, direction][source]

    def draw(self, chains: Chains, energy: np.ndarray) -> None:
        draw_edges(self.lattice, self.expert, self.scales[0], chains, energy)


@lean_kernel
def draw_edges(
    lattice: Lattice, expert: Any, scales: np.ndarray, chains: Chains, energy: np.ndarray
) -> None:
    for c in range(len(energy)):
        for first in range(0, lattice.size, TILE):
            x = chains.x[image_start(lattice, chains.x, c) + first :]
            for k in range(len(lattice.offsets)):
                row, later = lattice.rows[k] + first, x[lattice.offsets[k] :]
                values = chains.weights[c, row : row + min(TILE, lattice.size - first)]
                for i in range(len(values)):
                    values[i] = later[i] - x[i]
                gain, state = chains.gains[c, 1], chains.states[c]
                energy[c] += draw_precisions(
                    expert, values, scales[row:], gain, state, chains.small
                )
                if len(chains.densities):
                    found, kept = chains.small[DENSITIES], chains.densities[c, row:]
                    for i in range(len(values)):
                        kept[i] = found[i]

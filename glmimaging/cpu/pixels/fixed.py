"""The edges of a Gaussian prior on filters, which has no latents, so they are worked out once."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import float32
from numpy.lib.stride_tricks import sliding_window_view

from glmimaging.cpu.jit import kernel
from glmimaging.cpu.pixels.lattice import Lattice, make_lattice
from glmimaging.cpu.pixels.passes import Chains, image_start
from glmimaging.operators.filter_bank import windows_of
from glmimaging.system.terms import FrozenTerm

STRETCH = 1024  # edges whose energy is summed in single precision


class FixedEdges:
    """Each window adds to an edge for each pair of its taps, as in filters.py."""

    expert = True

    def __init__(self, terms: Sequence[FrozenTerm]) -> None:
        shape, geometry = terms[0].operator.in_shape, windows_of(terms[0].operator)
        size, axes = math.prod(shape), tuple(range(-len(geometry.shape), 0))
        places: Any = np.arange(size).reshape(shape)
        windows = sliding_window_view(places[..., *np.ix_(*geometry.sources)], geometry.shape, axes)
        rows: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(size))
        for term in terms:
            for taps, precisions in zip(term.operator.filters, term.row_weights[0], strict=True):
                is_live = precisions > 0
                for one, other in itertools.combinations(map(tuple, np.argwhere(taps)), 2):
                    ends = windows[..., *one][is_live], windows[..., *other][is_live]
                    gaps, earlier = np.abs(ends[0] - ends[1]), np.minimum(*ends)
                    shares = -taps[one] * taps[other] * precisions[is_live]
                    for gap in np.flatnonzero(np.bincount(gaps)[1:]) + 1:
                        rows[int(gap)] += np.bincount(earlier, shares * (gaps == gap), size)
        offsets = sorted(rows) or [1]
        self.lattice = make_lattice(size, offsets)
        self._weights = np.zeros(self.lattice.n_weights, np.float32)
        for offset, start in zip(offsets, self.lattice.rows, strict=True):
            self._weights[start : start + size] = rows[offset]

    def draw(self, chains: Chains, energy: np.ndarray) -> None:
        _place(self.lattice, self._weights, chains, energy)


@kernel
def _place(lattice: Lattice, fixed: np.ndarray, chains: Chains, energy: np.ndarray) -> None:
    for c in range(len(energy)):
        square = chains.gains[c, 1] ** 2
        for first in range(0, lattice.size, STRETCH):
            x, total = chains.x[image_start(lattice, chains.x, c) + first :], float32(0)
            for k in range(len(lattice.offsets)):
                row, later = lattice.rows[k] + first, x[lattice.offsets[k] :]
                source, target = fixed[row:], chains.weights[c, row:]
                for i in range(min(STRETCH, lattice.size - first)):
                    weight = square * source[i]
                    target[i] = weight
                    total += weight * (later[i] - x[i]) ** 2
            energy[c] += 0.5 * total

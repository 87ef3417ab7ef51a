"""A whole sweep in one kernel, for a prior on differences.

A small image's kernels are so short that threads would otherwise spend their time on the GIL.
"""

from typing import Any

import numpy as np

from glmimaging.cpu.jit import helper, lean_kernel
from glmimaging.cpu.pixels.differences import draw_edges
from glmimaging.cpu.pixels.escapes import EscapeSums
from glmimaging.cpu.pixels.lattice import Lattice
from glmimaging.cpu.pixels.passes import Averages, Chains, add_pointwise_energy
from glmimaging.cpu.pixels.random import seed
from glmimaging.cpu.pixels.rounds import Pull, Record, run_passes
from glmimaging.cpu.separable import Band
from glmimaging.system.stream import Stream


@helper
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@lean_kernel
def whole_sweep(
    lattice: Lattice,
    chains: Chains,
    expert: Any,
    scales: np.ndarray,
    pull: Pull | None,
    bands: tuple[Band, ...] | None,
    stream: Stream,
    relaxations: np.ndarray,
    averages: Averages,
    record: Record | None,
    escapes: EscapeSums | None,
    before: tuple[np.ndarray, ...],
    after: tuple[np.ndarray, ...],
    energies: np.ndarray,
) -> None:
    """`before` and `after` hold the flat x and any pull. `energies` has a row for each round."""
    held = chains.x[lattice.slack :], chains.linear[lattice.slack :]
    for part in range(len(before)):
        _copy(before[part], held[part], len(before[part]))
    seed(chains.states, stream)
    if pull is None:
        add_pointwise_energy(lattice, chains, energies[0])
    for number in range(len(relaxations)):
        draw_edges(lattice, expert, scales, chains, energies[number])
        first = number * relaxations.shape[1]
        run_passes(
            lattice, chains, pull, bands, first, relaxations[number], averages, record, escapes
        )
    for part in range(len(after)):
        _copy(held[part], after[part], len(after[part]))

"""The passes that follow one draw of the latents, with all that goes between them."""

import math
from typing import NamedTuple

import numpy as np

from glmimaging.cpu.jit import helper, lean_kernel
from glmimaging.cpu.pixels.escapes import EscapeSums, add_escapes
from glmimaging.cpu.pixels.lattice import Lattice
from glmimaging.cpu.pixels.passes import Averages, Chains, image_start, one_pass
from glmimaging.cpu.separable import Band, multiply


class Pull(NamedTuple):
    """What non-local data adds to `Chains`, whose `linear` is the pull itself."""

    target: np.ndarray  # A^T W y
    products: np.ndarray  # (chains, size): A^T W A x
    spare: np.ndarray
    reflections: np.ndarray  # each chain's factor on the pull's distance from its mean
    energies: np.ndarray  # of the data before the sweep, at a gain of 1 and less that of x = 0


class Record(NamedTuple):
    """The states and gradients for control variates under TV, as (visits, chains, size)."""

    x: np.ndarray
    gradients: np.ndarray
    scales: np.ndarray  # the inverse scale of each of the lattice's edges
    every: int  # passes


@helper
def _reflect_pull(lattice: Lattice, chains: Chains, c: int, pull: Pull) -> None:
    at = image_start(lattice, chains.x, c)
    x, linear, own = chains.x[at:], chains.linear[at:], chains.own[lattice.slack :]
    target, product, factor = pull.target, pull.products[c], pull.reflections[c]
    for i in range(lattice.size):
        mean = own[i] * x[i] + (target[i] - product[i])
        linear[i] = mean + factor * (linear[i] - mean)
    pull.reflections[c] = -1


@helper
def _find_energy(lattice: Lattice, chains: Chains, c: int, pull: Pull) -> None:
    """From the product that the pull needs anyway. Only the checks of convergence read it."""
    x, product = chains.x[image_start(lattice, chains.x, c) :], pull.products[c]
    total = 0.0
    for i in range(lattice.size):
        total += x[i] * (0.5 * product[i] - pull.target[i])
    pull.energies[c] = total


@helper
def _visit(
    lattice: Lattice, chains: Chains, c: int, pull: Pull | None, record: Record, visit: int
) -> None:
    at = image_start(lattice, chains.x, c)
    x, kept, gradient = chains.x[at:], record.x[visit, c], record.gradients[visit, c]
    square, gain = chains.gains[c, 0] ** 2, chains.gains[c, 1]
    if pull is None:
        own, linear = chains.own[lattice.slack :], chains.linear[lattice.slack :]
        for i in range(lattice.size):
            kept[i], gradient[i] = x[i], square * (own[i] * x[i] - linear[i])
    else:
        product, target = pull.products[c], pull.target
        for i in range(lattice.size):
            kept[i], gradient[i] = x[i], square * (product[i] - target[i])
    for k in range(len(lattice.offsets)):
        offset, row = lattice.offsets[k], lattice.rows[k]
        after, later = chains.x[at + offset :], record.scales[row:]
        before, earlier = chains.x[at - offset :], record.scales[row - offset :]
        for i in range(lattice.size):
            gradient[i] += gain * (
                math.copysign(later[i], x[i] - after[i])
                - math.copysign(earlier[i], before[i] - x[i])
            )


@lean_kernel
def run_passes(
    lattice: Lattice,
    chains: Chains,
    pull: Pull | None,
    bands: tuple[Band, ...] | None,
    first: int,
    relaxations: np.ndarray,
    averages: Averages,
    record: Record | None,
    escapes: EscapeSums | None,
) -> None:
    """One pass for each of `relaxations`, from the sweep's pass number `first` on.

    With a pull but no `bands` there is only one, and the caller supplies the products.
    """
    for c in range(len(chains.weights)):
        for turn in range(len(relaxations)):
            if bands is not None:
                x = chains.x[image_start(lattice, chains.x, c) :]
                multiply(bands, x, pull.spare, pull.products[c])  # type: ignore[union-attr]
            if record is not None:  # noqa: SIM102 (Numba drops only a branch of its own)
                if (first + turn) % record.every == 0:
                    _visit(lattice, chains, c, pull, record, (first + turn) // record.every)
            if escapes is not None:  # noqa: SIM102
                if (first + turn) % escapes.every == 0 and len(escapes.averages.sums):
                    add_escapes(lattice, chains, c, pull.target, pull.products[c], escapes)  # type: ignore[union-attr]
            if pull is not None:
                if first + turn == 0:
                    _find_energy(lattice, chains, c, pull)
                _reflect_pull(lattice, chains, c, pull)
            one_pass(lattice, chains, c, relaxations[turn], averages)

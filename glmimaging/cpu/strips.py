"""Block Gibbs for large images, whose whole system would not stay in cache while it is solved.

A sweep holds a few rows fixed. The strips between them are then independent, and each is drawn from
its exact conditional, whose matrix and right side are the whole system's for those pixels. So the
chain has the same target. The fixed rows move from sweep to sweep.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from glmimaging.cpu.grid import GridSolver
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.solver import PointwiseSolver, Solver, pointwise_diagonal
from glmimaging.operators import Differences
from glmimaging.system.backend import Backend, Latent
from glmimaging.system.conjugate_gradient import Solution
from glmimaging.system.stopping import Stopping
from glmimaging.system.terms import FrozenTerm

STRIP_ROWS = 121  # with the fixed one; the rest fill whole vectors
STRIP_SIZE = 2**16  # a narrow image's strips are taller, so that Python's share stays small
MAX_WHOLE_SIZE = 2**18
MAX_REACH = 4  # a fixed row holds back the pixels within reach, which must be few of a strip's
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples spread evenly, however the draws are thinned


def suits_strips(operator: Differences, others: Sequence[FrozenTerm], reach: float) -> bool:
    shape = operator.in_shape
    return (
        operator.axes == (len(shape) - 2, len(shape) - 1)
        and math.prod(shape) > MAX_WHOLE_SIZE
        and _count_strips(*shape[-2:]) > 1
        and reach <= MAX_REACH
        and all(term.is_pointwise for term in others)
    )


def _count_strips(height: int, width: int) -> int:
    return math.ceil(height / max(STRIP_ROWS, STRIP_SIZE // width))


class StripSolver(Solver):
    """For term `index` on the differences within planes, and any pointwise terms."""

    name = "conjugate gradients with incomplete Cholesky, in strips"
    values_per_pixel = 2

    def __init__(self, operator: Differences, index: int) -> None:
        self._operator, self._index = operator, index
        height, width = operator.in_shape[-2:]
        self._strips = _count_strips(height, width)
        self._shape = (math.ceil(height / self._strips) - 1, width)
        self._grid = GridSolver(Differences(self._shape, boundary=operator.boundary), False)
        self._scratch = Scratch()

    def solve(
        self, backend: Backend, latents: list[Latent], right_side: np.ndarray, stopping: Stopping
    ) -> Solution:
        return self._whole.solve(backend, latents, right_side, stopping)

    @cached_property
    def _whole(self) -> Solver:
        return PointwiseSolver(GridSolver(self._operator, multigrid=False), [self._index])

    def solve_blocks(
        self,
        backend: Backend,
        latents: list[Latent],
        right_side: np.ndarray,
        stopping: Stopping,
        sweep: int,
    ) -> Solution:
        height, width = right_side.shape[-2:]
        shift = int(sweep * GOLDEN_RATIO % 1 * height / self._strips)
        fixed = shift + np.arange(self._strips + 1) * height // self._strips
        diagonal = pointwise_diagonal(backend, latents, right_side, [self._index])
        down, across = latents[self._index].precision.swapaxes(0, 1)

        x = self._scratch("x", right_side.shape)
        x[..., fixed % height, :] = 0
        iterations, converged = np.zeros(len(x)), np.ones(len(x), bool)
        for plane in np.ndindex(x.shape[:-2]):
            for above, below in pairwise(fixed):
                rows = np.arange(above + 1, below) % height
                arrays = (array[plane] for array in (down, across, diagonal, right_side))
                system = self._cut_out(rows, *arrays)
                strip = self._grid.solve(*system, stopping)
                x[plane][rows] = strip.x[0, : len(rows)]
                iterations[plane[0]] += strip.iterations[0]
                converged[plane[0]] &= strip.converged[0]
        return Solution(x, iterations * height * width / (self._strips * x[0].size), converged)

    def _cut_out(
        self, rows: np.ndarray, *whole: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """A strip's system, as a batch of one. It may run off the bottom and go on at the top."""
        parts = self._scratch("parts", (len(whole), *self._shape))
        parts[:, len(rows) :] = 0
        for part, array in zip(parts, whole, strict=True):
            array.take(rows, axis=0, out=part[: len(rows)], mode="wrap")  # "raise" would copy twice
        down, _, diagonal, right_side = parts
        is_free, last = self._operator.boundary == "free", len(rows) - 1
        if is_free:
            down[np.flatnonzero(rows == len(whole[0]) - 1)] = 0
        # An edge to a fixed pixel only ties its other end down.
        if rows[0] > 0 or not is_free:
            diagonal[0] += whole[0][rows[0] - 1]
        diagonal[last] += down[last]
        down[last] = 0
        return [parts[None, :2]], diagonal[None], right_side[None]

"""What the passes of all priors share: the relaxations, the pull and the draw of a pixel."""

from typing import NamedTuple

import triton
import triton.language as tl
from torch import Tensor

from glmimaging.triton.launch import kernel, my_share
from glmimaging.triton.random import normal_from, sweep_of, uniforms
from glmimaging.triton.tables import Gather, gathered


class Pass(NamedTuple):
    """A pass's first arguments. The data's log-density is square * (linear x - own x**2 / 2)."""

    x: Tensor
    sums: Tensor  # of the conditional means less `centre`
    squares: Tensor  # of the second moments about it
    centre: Tensor
    averages: int  # whether to add to those
    own: Tensor
    own_stride: int  # from chain to chain
    linear: Tensor
    linear_stride: int
    data_squares: Tensor  # one for each chain
    relaxations: Tensor
    turn: int  # which of those applies


class Pull(NamedTuple):
    """With these a pass begins by reflecting `Pass.linear`. B x is `last` applied to `source`."""

    target: Tensor  # A^T W y
    carry: Tensor  # each chain's factor on the pull's distance from its mean
    source: Tensor
    last: Gather

    def arguments(self, is_scattered: bool) -> tuple:
        table = self.last.table.scattered if is_scattered else self.last.table.side_by_side
        source_size = self.source.numel() // len(self.carry)
        return self.target, self.carry, self.source, source_size, table, self.last.values


NO_PULL = None, None, None, 0, None, None


@kernel
def plan_relaxations(
    relaxations: tl.tensor,
    relaxation: tl.float32,
    passes: tl.int64,
    clock: tl.tensor,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """`Plan.relaxations` for all `size` passes of a sweep."""
    _, offsets, first, step = my_share(CHAINS, BLOCK)
    for start in range(first, size, step):
        turn = start + offsets
        number = sweep_of(clock) * (size // passes) + turn // passes
        scrambled = (number * number * 0x9E3779B9).to(tl.uint32).to(tl.int64)
        is_noisy = turn % passes == (scrambled * passes) >> 32
        tl.store(relaxations + turn, tl.where(is_noisy, relaxation, -1.0), turn < size)


@triton.jit
def reflected_pull(
    pull: tl.tensor, diagonal_product: tl.tensor, force: tl.tensor, carry: tl.tensor
) -> tl.tensor:
    """Its mean is D x plus the data's `force`."""
    mean = diagonal_product + force
    return mean - carry * (pull - mean)


@kernel
def reflect_pull(
    pulls: tl.tensor,
    x: tl.tensor,
    majorant: tl.tensor,
    target: tl.tensor,
    carries: tl.tensor,
    source: tl.tensor,
    source_size: tl.int64,
    table: tl.tensor,
    values: tl.tensor,
    SPAN: tl.constexpr,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    carry = tl.load(carries + chain, chain < chains, 0.0)
    for start in range(first, size, step):
        pixel = start + offsets
        inside, at = pixel < size, chain * size + pixel
        mask = (chain < chains) & inside
        product = gathered(source + chain * source_size, table, values, pixel, inside, mask, SPAN)
        force = tl.load(target + pixel, inside, 0.0) - product
        own = tl.load(majorant + pixel, inside, 0.0) * tl.load(x + at, mask, 0.0)
        tl.store(
            pulls + at, reflected_pull(tl.load(pulls + at, mask, 0.0), own, force, carry), mask
        )


@triton.jit
def redraw(
    arrays: tl.tuple,
    averages: tl.tensor,
    at: tl.tensor,
    mask: tl.tensor,
    here: tl.tensor,
    force: tl.tensor,
    precision: tl.tensor,
    relaxation: tl.tensor,
    seed: tl.tensor,
    counter: tl.tuple,
) -> None:
    """Over-relax the pixels at `at`, and add up their conditional moments."""
    x, sums, squares, centre = arrays[0] + at, arrays[1] + at, arrays[2] + at, arrays[3] + at
    variance = 1 / precision
    change = (1 - relaxation) * variance * force
    if relaxation > -1:
        draws = uniforms(seed, counter, 0)
        change += tl.sqrt((1 - relaxation * relaxation) * variance) * normal_from(
            draws[0], draws[1]
        )
    tl.store(x, here + change, mask)
    if averages != 0:
        shift = (here - tl.load(centre, mask, 0.0)) + variance * force
        tl.store(sums, tl.load(sums, mask, 0.0) + shift, mask)
        tl.store(squares, tl.load(squares, mask, 0.0) + shift * shift + variance, mask)

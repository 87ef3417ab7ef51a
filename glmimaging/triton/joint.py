"""The categorical draw of a mixture of multivariate Gaussians, with no table of masses."""

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from glmimaging._base.arrays import to_numpy
from glmimaging.factors.multivariate import tables_of
from glmimaging.factors.random import Random
from glmimaging.system.joint import JointBackend
from glmimaging.system.stream import LATENTS, Stream
from glmimaging.triton.launch import Launcher, kernel, my_share, store_part
from glmimaging.triton.random import clock_of, counter_of, source_of, uniforms

SIDE = tl.constexpr(16)  # of the pieces of a matrix, which is the least that `tl.dot` takes
GROUPS_ON_GPU = 64  # in a block; more would spill registers


class TritonJointBackend(JointBackend):
    def draw_components(
        self,
        index: int,
        x: Tensor,
        gains: np.ndarray,
        vectors: Tensor,
        stream: Stream,
        random: Random,
    ) -> tuple[Tensor, np.ndarray]:
        mixture = tables_of(self.terms[index].factor)
        groups = len(vectors) // len(x)
        launch = Launcher(len(x), groups, x.device, GROUPS_ON_GPU, at_once=max(groups, SIDE.value))
        components = torch.zeros(len(vectors), dtype=torch.int64, device=x.device)
        tables = (each.like(x) for each in (mixture.whiteners, mixture.centres, mixture.heights))
        energy, source = (
            launch.new_parts(),
            source_of(stream, clock_of(stream, x.device), index, LATENTS),
        )
        arguments = (
            vectors.to(torch.float32).contiguous(),
            *tables,
            *mixture.centres.value.shape,
            *source,
        )
        launch(draw_joint_components, components, energy, *arguments)
        return components, to_numpy(energy.sum(dim=1, dtype=torch.float64))


@triton.jit
def _squared_length(
    rows: tl.tensor, is_real: tl.tensor, whitener: tl.tensor, centre: tl.tensor, length: tl.tensor
) -> tl.tensor:
    """Of ``whitener @ vector - centre``, for a column of pointers to vectors.

    The whitener is upper triangular, so the pieces below its diagonal are skipped.
    """
    across, down = tl.arange(0, SIDE)[None, :], tl.arange(0, SIDE)[:, None]
    total = tl.full(rows.shape, 0.0, tl.float32)
    for i in range(0, length, SIDE):
        white = 0 * total - tl.load(centre + i + across, i + across < length, 0.0)
        for j in range(i, length, SIDE):
            values = tl.load(rows + j + across, is_real & (j + across < length), 0.0)
            inside = (i + across < length) & (j + down < length)
            piece = tl.load(whitener + (i + across) * length + j + down, inside, 0.0)
            white += tl.dot(values, piece, input_precision="ieee")
        total += tl.sum(white * white, axis=1)[:, None]
    return total


@kernel
def draw_joint_components(
    components: tl.tensor,
    energy_parts: tl.tensor,
    vectors: tl.tensor,
    whiteners: tl.tensor,
    centres: tl.tensor,
    heights: tl.tensor,
    count: tl.int32,
    length: tl.int32,
    seed: tl.int64,
    lane: tl.int64,
    clock: tl.tensor,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """One pass: each component takes over the choice with its share of the mass so far."""
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    energy = tl.full((CHAINS, BLOCK), 0.0, tl.float32)
    for start in range(first, size, step):
        group = start + offsets
        at, mask = chain * size + group, (chain < chains) & (group < size)
        rows = vectors + length * tl.reshape(at, (CHAINS * BLOCK, 1))
        is_real = tl.reshape(mask, (CHAINS * BLOCK, 1))
        top = tl.full((CHAINS, BLOCK), -3e38, tl.float32)
        total = tl.full((CHAINS, BLOCK), 0.0, tl.float32)  # of the masses, over exp(top)
        chosen = tl.full((CHAINS, BLOCK), 0, tl.int32)
        for k in range(count):
            whitener, centre = whiteners + k * length * length, centres + k * length
            square = _squared_length(rows, is_real, whitener, centre, length)
            log_mass = tl.load(heights + k) - 0.5 * tl.reshape(square, (CHAINS, BLOCK))
            higher = tl.maximum(top, log_mass)
            mass = tl.exp(log_mass - higher)
            total, top = total * tl.exp(top - higher) + mass, higher
            counter = counter_of(group * count + k, lane, chain, clock)
            chosen = tl.where(uniforms(seed, counter, 0)[0] * total < mass, k, chosen)
        tl.store(components + at, chosen.to(tl.int64), mask)
        energy -= tl.where(mask, top + tl.log(total), 0.0)
    store_part(energy_parts, energy, chain, chain < chains)

"""How a batch is divided among the programs of a launch.

Every kernel sees arrays as (chains, size). A program takes a few chains, and every so-manyth block
of their elements. For a sum over a chain, each program writes its own part, and the next launch
adds the parts up. So there are no atomics, and results are the same from run to run.
"""

import inspect
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from glmimaging._base.arrays import to_device

_INTERPRETER_LOCK = threading.Lock()  # the interpreter keeps its state in globals


class Tile(NamedTuple):
    """Powers of two, fixed at compile time."""

    CHAINS: int
    BLOCK: int
    PARTS: int  # the most programs that share a chain


GPU_TILE = Tile(CHAINS=1, BLOCK=512, PARTS=512)  # not tuned on any GPU


def choose_tile(chains: int, at_once: int, gpu_block: int, depth: int) -> Tile:
    if not IS_INTERPRETED:
        return GPU_TILE._replace(BLOCK=gpu_block)
    # The interpreter's cost is mostly for each program, so give it few and large ones.
    most = min(2**16, 2**20 // depth)
    block = min(triton.next_power_of_2(at_once), most)
    return Tile(min(triton.next_power_of_2(chains), most // block), block, 1)


def new(device: torch.device, *shape: int) -> Tensor:
    return torch.empty(shape, dtype=torch.float32, device=device)


def upload(array: np.ndarray, device: torch.device) -> Tensor:
    return to_device(array, str(device))


def packed(tensor: Tensor) -> Tensor:
    """As kernels address it, whatever strides and type a user's operator gave it."""
    return tensor.to(torch.float32).contiguous()


def kernel(function: Callable[..., None]) -> Any:
    """`triton.jit` without specialising on values, so no new shape or seed compiles again."""
    parameters = inspect.signature(function).parameters.values()
    values = [each.name for each in parameters if each.annotation is not tl.constexpr]
    return triton.jit(function, do_not_specialize=values)


class Launcher:
    """Launches kernels whose last parameters are `chains`, `size` and the fields of `Tile`."""

    def __init__(
        self,
        chains: int,
        size: int,
        device: torch.device,
        gpu_block: int = GPU_TILE.BLOCK,
        depth: int = 1,
        at_once: int | None = None,
        pieces: int | None = None,
    ) -> None:
        """The kernel holds `depth` values for each element of a block.

        By default it can take all elements `at_once`, and its blocks are independent `pieces`.
        """
        self.chains, self.size, self.device = chains, size, device
        self.tile = choose_tile(chains, at_once or size, gpu_block, depth)
        self.parts = min(pieces or triton.cdiv(size, self.tile.BLOCK), self.tile.PARTS)
        self.grid = triton.cdiv(chains, self.tile.CHAINS), self.parts

    def new_parts(self) -> Tensor:
        """Room for the parts of one sum over each chain."""
        return new(self.device, self.chains, self.parts)

    def __call__(self, kernel: Any, *arguments: Any) -> None:
        arguments = (*arguments, self.chains, self.size, *self.tile)
        if IS_INTERPRETED:
            # Lanes that are masked out or not selected may overflow, as they do on a GPU.
            with _INTERPRETER_LOCK, np.errstate(all="ignore"):
                kernel[self.grid](*arguments)
        else:
            with torch.cuda.device(self.device):  # Triton launches on the current device
                kernel[self.grid](*arguments)


@triton.jit
def my_share(CHAINS: tl.constexpr, BLOCK: tl.constexpr) -> tuple[tl.tensor, ...]:
    """This program's chains (a column), a block's offsets (a row), its first block and its step.

    All have 64 bits, and so has every offset computed from them.
    """
    chain = tl.program_id(0).to(tl.int64) * CHAINS + tl.arange(0, CHAINS)[:, None]
    offsets = tl.arange(0, BLOCK).to(tl.int64)[None, :]
    first, step = tl.program_id(1).to(tl.int64) * BLOCK, tl.num_programs(1).to(tl.int64) * BLOCK
    return chain, offsets, first, step


@triton.jit
def store_part(parts: tl.tensor, values: tl.tensor, chain: tl.tensor, mask: tl.tensor) -> None:
    place = parts + chain * tl.num_programs(1) + tl.program_id(1)
    tl.store(place, tl.sum(values, axis=1)[:, None], mask)


@triton.jit
def add_parts(
    parts: tl.tensor, chain: tl.tensor, mask: tl.tensor, PARTS: tl.constexpr
) -> tl.tensor:
    part, count = tl.arange(0, PARTS)[None, :], tl.num_programs(1)
    values = tl.load(parts + chain * count + part, mask & (part < count), 0.0)
    return tl.sum(values, axis=1)[:, None]


IS_INTERPRETED = not isinstance(my_share, triton.JITFunction)  # as TRITON_INTERPRET=1 asks

"""Counter-based random numbers: Philox 4x32-10, with a counter of its own for every draw.

word 0   the element's low 32 bits
word 1   its high 8 bits, the rejection round (8), the purpose (1) and the term (15)
word 2   the chain
word 3   the sweep

The first chain and the sweep are read from a *clock* on the device, so a launch can be replayed.
"""

from typing import NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from glmimaging.system.stream import LATENTS, PERTURBATION, Stream

MAX_TERMS = 2**15
LANE_OF_TERM = tl.constexpr(2 << 16)
# Every rejection sampler here accepts over half of its proposals, so none gets this far.
MAX_ROUNDS = tl.constexpr(256)


class Source(NamedTuple):
    """A kernel's arguments that name the random numbers of one term in one sweep."""

    seed: int
    lane: int  # the upper half of word 1
    clock: Tensor


def source_of(stream: Stream, clock: Tensor, term: int, purpose: int) -> Source:
    a, b, c, d = stream.key
    seed = ((a ^ c) << 32 | (b ^ d)) % 2**63
    lane = LANE_OF_TERM.value * term + ((LATENTS, PERTURBATION).index(purpose) << 16)
    return Source(seed, lane, clock)


def time_of(stream: Stream) -> int:
    """What the clock reads, as a signed number of 64 bits."""
    return ((stream.first_chain << 32 | stream.iteration) + 2**63) % 2**64 - 2**63


def clock_of(stream: Stream | None, device: torch.device) -> Tensor:
    return torch.full((1,), time_of(stream) if stream else 0, dtype=torch.int64, device=device)


@triton.jit
def sweep_of(clock: tl.tensor) -> tl.tensor:
    return tl.load(clock).to(tl.uint32).to(tl.int64)


@triton.jit
def counter_of(
    element: tl.tensor, lane: tl.tensor, chain: tl.tensor, clock: tl.tensor
) -> tuple[tl.tensor, ...]:
    """The counters of round zero, for a row of elements and a column of the group's chains."""
    element, chain = tl.broadcast(element, chain + (tl.load(clock) >> 32))
    high, sweep = ((element >> 32) | lane).to(tl.uint32), 0 * chain + sweep_of(clock)
    return element.to(tl.uint32), high, chain.to(tl.uint32), sweep.to(tl.uint32)


@triton.jit
def uniforms(seed: tl.tensor, counter: tl.tuple, round: tl.tensor) -> tuple[tl.tensor, ...]:
    """Four draws strictly between 0 and 1, with 32 bits of resolution near 0."""
    high = (counter[1] | (round << 8)).to(tl.uint32)
    a, b, c, d = tl.philox(seed, counter[0], high, counter[2], counter[3])
    unit, top = 2.3283064365386963e-10, 0.99999994
    return (
        tl.minimum((a.to(tl.float32) + 0.5) * unit, top),
        tl.minimum((b.to(tl.float32) + 0.5) * unit, top),
        tl.minimum((c.to(tl.float32) + 0.5) * unit, top),
        tl.minimum((d.to(tl.float32) + 0.5) * unit, top),
    )


@triton.jit
def normal_from(first: tl.tensor, second: tl.tensor) -> tl.tensor:
    """Box and Muller's transform of two uniform draws."""
    return tl.sqrt(-2 * tl.log(first)) * tl.cos(6.283185307179586 * second)

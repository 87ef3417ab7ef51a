"""Random numbers for pixel updates, which need several times as many as a solve does.

A chain has `WIDTH` generators side by side, each Blackman and Vigna's xoshiro128+ (ACM TOMS 47,
2021), which takes a third of the operations of the counter-based one. That one seeds them anew for
every sweep, so there is still no state to save.
"""

import numpy as np
from numba import uint32

from glmimaging.cpu.elementary import log, point_on_half_circle
from glmimaging.cpu.jit import helper, inline, kernel
from glmimaging.cpu.random import SEEDING, four_words, source_of, two_normals, unit
from glmimaging.system.stream import Stream

WIDTH = 64
STATE_WORDS = 4 * WIDTH
BATCH = 2 * WIDTH  # buffers are filled in multiples of this


@kernel
def seed(states: np.ndarray, stream: Stream) -> None:
    for c in range(len(states)):
        state, source = states[c], source_of(stream, 0, c)
        for i in range(WIDTH):
            words = four_words(source, SEEDING, i)
            state[i], state[i + WIDTH], state[i + 2 * WIDTH], state[i + 3 * WIDTH] = words


@inline
def _next(a: int, b: int, c: int, d: int) -> tuple[int, int, int, int]:
    c, d = uint32(c ^ a), uint32(d ^ b)
    rotated = uint32(uint32(d << uint32(11)) | uint32(d >> uint32(21)))
    return uint32(a ^ d), uint32(b ^ c), uint32(c ^ uint32(b << uint32(9))), rotated


@inline
def _two_uniforms(state: np.ndarray, i: int) -> tuple[float, float]:
    first = state[i], state[i + WIDTH], state[i + 2 * WIDTH], state[i + 3 * WIDTH]
    second = _next(*first)
    state[i], state[i + WIDTH], state[i + 2 * WIDTH], state[i + 3 * WIDTH] = _next(*second)
    return unit(uint32(first[0] + first[3])), unit(uint32(second[0] + second[3]))


@helper
def fill_uniform(out: np.ndarray, count: int, state: np.ndarray) -> None:
    for start in range(0, count, BATCH):
        batch = out[start:]
        for i in range(WIDTH):
            batch[i], batch[i + WIDTH] = _two_uniforms(state, i)


@helper
def fill_normal(out: np.ndarray, count: int, state: np.ndarray) -> None:
    fill_uniform(out, count, state)
    for start in range(0, count, BATCH):
        batch = out[start:]
        for i in range(WIDTH):
            batch[i], batch[i + WIDTH] = two_normals(batch[i], batch[i + WIDTH])


@helper
def fill_half_squares(out: np.ndarray, count: int, state: np.ndarray) -> None:
    """Half the squares of normals, which need no square root."""
    fill_uniform(out, count, state)
    for start in range(0, count, BATCH):
        batch = out[start:]
        for i in range(WIDTH):
            both, (cosine, sine) = abs(log(batch[i])), point_on_half_circle(batch[i + WIDTH])
            batch[i], batch[i + WIDTH] = both * cosine * cosine, both * sine * sine

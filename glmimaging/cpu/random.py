"""Counter-based random numbers inside the kernels.

The generator is Threefry-4x32 with 12 rounds (Salmon, Moraes, Dror and Shaw, SC 2011). It needs
only additions, rotations and xors, so it vectorises on any CPU. The counter is (position, chain,
sweep, use), and each term has its own key.
"""

import math

import numpy as np
from numba import float32, int32, uint32

from glmimaging.cpu.elementary import log, point_on_circle
from glmimaging.cpu.jit import helper, inline
from glmimaging.system.stream import Stream

TILE = 512  # elements that kernels work on at a time, so that their temporaries stay in cache

# Uses. Rejection samplers count their attempts upward from the last.
LATENT_NORMAL, LATENT_UNIFORM, LATENT_BOOST, PERTURBATION, FIRST_ATTEMPT = range(5)
SEEDING = 2**31  # of the generators of pixel updates

Words = tuple[int, int, int, int]
Source = tuple[Words, int, int]  # key, chain, sweep

_ROTATIONS = ((10, 26, 11, 21, 13, 27, 23, 5), (6, 20, 17, 11, 25, 10, 18, 20))
_KEY_PARITY = 0x1BD11BDA


@inline
def source_of(stream: Stream, term: int, chain: int) -> Source:
    """For one term and the group's `chain`th chain."""
    a, b, c, d = stream.key
    return (a, b, c, d ^ term), stream.first_chain + chain, stream.iteration


@inline
def _mix(a: int, b: int, rotation: int) -> tuple[int, int]:
    a = uint32(a + b)
    return a, uint32(uint32((b << uint32(rotation)) | (b >> uint32(32 - rotation))) ^ a)


@inline
def four_rounds(x: Words, key: Words, number: int) -> Words:
    """The `number`th group of four rounds, counting from 1, and the key injection after it."""
    a, b, c, d = x
    r = _ROTATIONS[(number + 1) % 2]
    (a, b), (c, d) = _mix(a, b, r[0]), _mix(c, d, r[1])
    (a, d), (c, b) = _mix(a, d, r[2]), _mix(c, b, r[3])
    (a, b), (c, d) = _mix(a, b, r[4]), _mix(c, d, r[5])
    (a, d), (c, b) = _mix(a, d, r[6]), _mix(c, b, r[7])
    k = (key[0], key[1], key[2], key[3], _KEY_PARITY ^ key[0] ^ key[1] ^ key[2] ^ key[3])
    return (
        uint32(a + k[number % 5]),
        uint32(b + k[(number + 1) % 5]),
        uint32(c + k[(number + 2) % 5]),
        uint32(d + k[(number + 3) % 5] + number),
    )


@inline
def unit(word: int) -> float:
    return (float32(int32(word >> uint32(1))) + float32(0.5)) * float32(2.0**-31)


@inline
def four_words(source: Source, use: int, position: int) -> Words:
    key, chain, sweep = source
    x = (
        uint32(position + key[0]),
        uint32(chain + key[1]),
        uint32(sweep + key[2]),
        uint32(use + key[3]),
    )
    return four_rounds(four_rounds(four_rounds(x, key, 1), key, 2), key, 3)


@inline
def four_uniforms(source: Source, use: int, position: int) -> tuple[float, float, float, float]:
    """Each is in (0, 1]."""
    a, b, c, d = four_words(source, use, position)
    return unit(a), unit(b), unit(c), unit(d)


@helper
def fill_uniform(out: np.ndarray, count: int, source: Source, use: int, start: int) -> None:
    """Fill at least `count` entries of `out`, for the tile that begins at element `start`."""
    quarter = (count + 3) // 4
    a, b, c, d = out, out[quarter:], out[2 * quarter :], out[3 * quarter :]
    for i in range(quarter):
        a[i], b[i], c[i], d[i] = four_uniforms(source, use, start // 4 + i)


@inline
def two_normals(first: float, second: float) -> tuple[float, float]:
    """From two uniforms, by Box and Muller's transformation."""
    radius = math.sqrt(abs(float32(2) * log(first)))
    x, y = point_on_circle(second)
    return radius * x, radius * y


@helper
def fill_normal(out: np.ndarray, count: int, source: Source, use: int, start: int) -> None:
    fill_uniform(out, count, source, use, start)
    half = (count + 1) // 2
    second = out[half:]
    for i in range(half):
        out[i], second[i] = two_normals(out[i], second[i])

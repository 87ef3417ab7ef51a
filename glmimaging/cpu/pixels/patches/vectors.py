"""Operations on SIMD vectors that the patch kernels need."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float32
from numba.extending import intrinsic

from glmimaging.cpu.jit import inline
from glmimaging.cpu.simd import WIDE_LANES, load_wide, splat_wide, store

TILE = 3 * WIDE_LANES  # patches at a time
ROWS = 4  # of a product at a time; twelve sums and their operands fill the sixteen registers

_MANTISSA_BITS = 23
_ROUNDER = float32(1.5 * 2**_MANTISSA_BITS)  # adding it leaves an integer in the lowest bits
# The polynomial that meets 2**x at the Chebyshev points of (-1/2, 1/2) is within 2e-7 of it.
_NODES = np.polynomial.chebyshev.chebpts1(6) / 2
_EXP2 = tuple(map(float32, np.polyfit(_NODES, np.exp(math.log(2) * _NODES), 5)))


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return left(left, right), generate


@intrinsic
def is_below(_: Any, left: Any, right: Any) -> Any:
    """1 in the lanes where `left` is the smaller, and 0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one, zero = (arguments[0].type([value] * WIDE_LANES) for value in (1.0, 0.0))
        return builder.select(builder.fcmp_ordered("<", *arguments), one, zero)

    return left(left, right), generate


@intrinsic
def _add_to_exponent(_: Any, vector: Any, rounded: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = ir.VectorType(ir.IntType(32), WIDE_LANES)
        bits, integer = (builder.bitcast(argument, words) for argument in arguments)
        shifted = builder.shl(integer, words([_MANTISSA_BITS] * WIDE_LANES))
        return builder.bitcast(builder.add(bits, shifted), arguments[0].type)

    return vector(vector, rounded), generate


@inline
def exp2(x: Any) -> Any:
    """For x <= 0. Results stop falling at 2**-64, short of the slow subnormal numbers."""
    x = maximum(x, splat_wide(-64))
    rounded = x + _ROUNDER
    fraction, result = x - (rounded - _ROUNDER), splat_wide(_EXP2[0])
    for k in range(1, len(_EXP2)):
        result = result * fraction + _EXP2[k]
    return _add_to_exponent(result, rounded)


@inline
def load_tile(array: np.ndarray, at: int) -> Any:
    return (
        load_wide(array, at),
        load_wide(array, at + WIDE_LANES),
        load_wide(array, at + 2 * WIDE_LANES),
    )


@inline
def store_tile(array: np.ndarray, at: int, tile: Any) -> None:
    store(array, at, tile[0])
    store(array, at + WIDE_LANES, tile[1])
    store(array, at + 2 * WIDE_LANES, tile[2])


@inline
def _add_multiple(sums: Any, weight: float, tile: Any) -> Any:
    return sums[0] + weight * tile[0], sums[1] + weight * tile[1], sums[2] + weight * tile[2]


@inline
def store_tiles(array: np.ndarray, at: int, tiles: Any) -> None:
    store_tile(array, at, tiles[0])
    store_tile(array, at + TILE, tiles[1])
    store_tile(array, at + 2 * TILE, tiles[2])
    store_tile(array, at + 3 * TILE, tiles[3])


@inline
def _no_sums() -> Any:
    zeros = splat_wide(0), splat_wide(0), splat_wide(0)
    return zeros, zeros, zeros, zeros


@inline
def _add_multiples(sums: Any, weights: np.ndarray, column: int, tile: Any) -> Any:
    return (
        _add_multiple(sums[0], weights[ROWS * column], tile),
        _add_multiple(sums[1], weights[ROWS * column + 1], tile),
        _add_multiple(sums[2], weights[ROWS * column + 2], tile),
        _add_multiple(sums[3], weights[ROWS * column + 3], tile),
    )


@inline
def combine_tiles(weights: np.ndarray, source: np.ndarray, first: int, stop: int) -> Any:
    """For each row of one packed block, its sum over a range of the tiles of `source`."""
    sums = _no_sums()
    for column in range(first, stop):
        sums = _add_multiples(sums, weights, column, load_tile(source, column * TILE))
    return sums


@inline
def multiply_tiles(
    matrix: np.ndarray, source: np.ndarray, starts: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with a tile for each row of a packed matrix: its sum of the tiles at `starts`."""
    for block in range(len(matrix)):
        weights, sums = matrix[block], _no_sums()
        for column in range(len(starts)):
            sums = _add_multiples(sums, weights, column, load_tile(source, starts[column]))
        store_tiles(out, block * ROWS * TILE, sums)


def packed(matrix: np.ndarray) -> np.ndarray:
    """A row for each block of `ROWS` rows, which holds it column by column. Zeros fill the last."""
    padded = np.pad(matrix, [(0, -len(matrix) % ROWS), (0, 0)])
    blocks = padded.reshape(-1, ROWS, matrix.shape[1]).mT
    return blocks.reshape(-1, ROWS * matrix.shape[1]).astype(np.float32, order="C")

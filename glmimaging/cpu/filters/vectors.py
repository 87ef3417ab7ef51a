"""Operations on SIMD vectors that the filter kernels share."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from glmimaging.cpu.jit import inline
from glmimaging.cpu.simd import LANES, load, splat

# Eight independent sums keep two multiply-add units busy.
BLOCK_VECTORS = 8
BLOCK = BLOCK_VECTORS * LANES


def _rotation(distance: int) -> Any:
    order = [(lane - distance) % LANES for lane in range(LANES)]
    sources = ir.Constant(ir.VectorType(ir.IntType(32), LANES), order)

    @intrinsic
    def rotate(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.shuffle_vector(arguments[0], arguments[0], sources)

        return vector(vector), generate

    return rotate


def unrolled(function: Any) -> Any:
    """``unrolled(f)(counter, (a, b))`` calls ``f(i, a, b)`` for each index i of a tuple `counter`.

    The calls are written out one by one. So i is a constant in each, and inner loops whose bounds
    depend on it unroll too, where LLVM would give up on the whole nest.
    """

    @intrinsic
    def call_each(typing: Any, counter: Any, arguments: Any) -> Any:
        kind = typing.resolve_value_type(function)
        one_call = typing.resolve_function_type(kind, (types.intp, *arguments), {})

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            call = context.get_function(kind, one_call)
            shared = cgutils.unpack_tuple(builder, values[1])
            for index in range(len(counter)):
                call(builder, [context.get_constant(types.intp, index), *shared])

        return types.void(counter, arguments), generate

    return call_each


to_next_lane, to_previous_lane = _rotation(1), _rotation(-1)


@inline
def combine_blocks(source: np.ndarray, starts: np.ndarray, weights: np.ndarray) -> tuple[Any, ...]:
    """The weighted sum of the blocks of `source` that begin at `starts`, as a tuple of vectors."""
    a = b = c = d = e = f = g = h = splat(0)
    for index in range(len(weights)):
        at, weight = starts[index], splat(weights[index])
        a += weight * load(source, at)
        b += weight * load(source, at + LANES)
        c += weight * load(source, at + 2 * LANES)
        d += weight * load(source, at + 3 * LANES)
        e += weight * load(source, at + 4 * LANES)
        f += weight * load(source, at + 5 * LANES)
        g += weight * load(source, at + 6 * LANES)
        h += weight * load(source, at + 7 * LANES)
    return a, b, c, d, e, f, g, h

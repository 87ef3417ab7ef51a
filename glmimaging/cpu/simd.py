"""A vector of eight float32 for Numba, for loops that LLVM will not vectorise by itself.

``load(array, i)`` is ``array[i : i + LANES]`` in a register, and ``store(array, i, vector)`` puts
it back. Vectors take ``+ - * /`` with each other and with numbers. Nothing checks bounds. On a CPU
with narrower registers, LLVM splits the vector. `load_wide` and `splat_wide` make vectors that fill
the CPU's widest registers, for loops whose results do not depend on the width.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from glmimaging.cpu.jit import inline

LANES = 8
# Numba's cache is keyed by these features, so a stored kernel always meets the same width.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
WIDE_LANES = 16 if "+avx512f" in _FEATURES else LANES
_IR_INDEX = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.in_llvm = ir.VectorType(ir.FloatType(), lanes)
        super().__init__(name=f"float32x{lanes}")


register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.in_llvm))
_vector = VectorType(LANES)
_IR_VECTOR = _vector.in_llvm


def _is_float_array(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.dtype == types.float32 and kind.is_c_contig


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.in_llvm.as_pointer())


def _as_vector(context: Any, builder: Any, kind: Any, value: Any, vector: Any) -> Any:
    if kind == vector:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(vector.in_llvm, None), number, _IR_INDEX(0))
    zeros = ir.Constant(ir.VectorType(_IR_INDEX, vector.in_llvm.count), None)
    return builder.shuffle_vector(first, first, zeros)


def _makers_of(vector: VectorType) -> tuple[Any, Any]:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, signature, arguments, vector)
            return builder.load(address, typ=vector.in_llvm, align=4)

        return (vector(array, types.intp), generate) if _is_float_array(array) else None

    @intrinsic
    def splat(_: Any, number: Any) -> Any:
        """A vector with `number` in every lane."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _as_vector(context, builder, number, arguments[0], vector)

        return vector(number), generate

    return load, splat


load, splat = _makers_of(_vector)
load_wide, splat_wide = _makers_of(VectorType(WIDE_LANES))


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, vector)
        builder.store(arguments[2], address, align=4)

    return (types.void(array, types.intp, vector), generate) if _is_float_array(array) else None


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, in float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = ir.DoubleType()(0)
        for lane in range(LANES):
            value = builder.extract_element(arguments[0], _IR_INDEX(lane))
            result = builder.fadd(result, builder.fpext(value, result.type), flags=["reassoc"])
        return result

    return types.float64(_vector), generate


@intrinsic
def quick_total(_: Any, vector: Any) -> Any:
    """The sum of the lanes in float32, by halves."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        [sums] = arguments
        for step in (4, 2, 1):
            order = ir.VectorType(_IR_INDEX, LANES)([lane ^ step for lane in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, order))
        return builder.extract_element(sums, _IR_INDEX(0))

    return types.float32(_vector), generate


@intrinsic
def _interleave(_: Any, left: Any, right: Any) -> Any:
    """Two vectors that together hold left[0], right[0], left[1], right[1], ..."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = [lane + side for lane in range(LANES) for side in (0, LANES)]
        masks = (ir.VectorType(_IR_INDEX, LANES)(half) for half in (order[:LANES], order[LANES:]))
        halves = [builder.shuffle_vector(*arguments, mask) for mask in masks]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_vector, 2)(_vector, _vector), generate


def _shifted_by(lanes: int) -> Any:
    @intrinsic
    def shift(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            order = list(range(lanes, lanes + WIDE_LANES))
            return builder.shuffle_vector(*arguments, ir.VectorType(_IR_INDEX, WIDE_LANES)(order))

        return left(left, right), generate

    return shift


# Of two wide vectors that follow each other: what comes after each lane of the first, and what
# comes before each lane of the second.
successors, predecessors = _shifted_by(1), _shifted_by(WIDE_LANES - 1)


@inline
def _riffle(rows: Any) -> Any:
    a, b, c, d, e, f, g, h = rows
    return _interleave(a, e) + _interleave(b, f) + _interleave(c, g) + _interleave(d, h)


@inline
def _four_rows(array: np.ndarray, first: int, step: int) -> Any:
    a, b = load(array, first), load(array, first + step)
    return a, b, load(array, first + 2 * step), load(array, first + 3 * step)


@inline
def transpose(
    source: np.ndarray, first: int, step: int, out: np.ndarray, out_first: int, out_step: int
) -> None:
    """Store the columns of the eight vectors that lie `step` apart. Three riffles transpose."""
    rows = _four_rows(source, first, step) + _four_rows(source, first + 4 * step, step)
    columns = _riffle(_riffle(_riffle(rows)))
    for lane in range(LANES):
        store(out, out_first + lane * out_step, columns[lane])


def _define_arithmetic(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def compute(_: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, VectorType) else right

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(signature.args, arguments, strict=True)
            operands = [_as_vector(context, builder, *pair, vector) for pair in pairs]
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return vector(left, right), generate

    def implementation(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # Numba wants this signature to equal the lambda's, annotations included.
        has_vector = isinstance(left, VectorType) or isinstance(right, VectorType)
        return (lambda left, right: compute(left, right)) if has_vector else None

    for function in operators:
        overload(function, jit_options={"forceinline": True})(implementation)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv, operator.itruediv)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(vector.in_llvm, [vector.in_llvm])
        name = f"llvm.sqrt.v{vector.in_llvm.count}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return vector(vector), generate


@intrinsic
def larger(_: Any, left: Any, right: Any) -> Any:
    """A NaN in `left` passes through."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one, other = arguments
        return builder.select(builder.fcmp_ordered(">", other, one), other, one)

    return left(left, right), generate


def _integers(vector: Any) -> Any:
    return ir.VectorType(_IR_INDEX, vector.in_llvm.count)


@intrinsic
def guess_inverse_root(_: Any, vector: Any) -> Any:
    """Within 3.5%, by halving and negating the exponent."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = _integers(vector)
        halved = builder.lshr(builder.bitcast(arguments[0], integers), integers(1))
        return builder.bitcast(builder.sub(integers(0x5F375A86), halved), vector.in_llvm)

    return vector(vector), generate


@intrinsic
def whole_and_power(_: Any, vector: Any) -> Any:
    """The whole part n of a positive number, and 2**(n - 127)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = builder.fptosi(arguments[0], _integers(vector))
        power = builder.bitcast(builder.shl(whole, _integers(vector)(23)), vector.in_llvm)
        pair = builder.sitofp(whole, vector.in_llvm), power
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(vector, 2)(vector), generate

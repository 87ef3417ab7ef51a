"""A vector of eight float32 for Numba, for loops that LLVM will not vectorise by itself.

``load(array, i)`` is ``array[i : i + LANES]`` in a register, and ``store(array, i, vector)`` puts
it back. Vectors take ``+ - * /`` with each other and with numbers. Nothing checks bounds. On a CPU
with narrower registers, LLVM splits the vector.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from glmimaging.cpu.jit import inline

LANES = 8
_IR_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_IR_INDEX = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x8")


_vector = VectorType()
register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _IR_VECTOR))


def _is_float_array(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.dtype == types.float32 and kind.is_c_contig


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _IR_VECTOR.as_pointer())


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _vector:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_IR_VECTOR, None), number, _IR_INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_IR_INDEX, LANES), None))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, typ=_IR_VECTOR, align=4)

    return (_vector(array, types.intp), generate) if _is_float_array(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, types.intp, _vector), generate) if _is_float_array(array) else None


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A vector with `number` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, number, arguments[0])

    return _vector(number), generate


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
def _interleave(_: Any, left: Any, right: Any) -> Any:
    """Two vectors that together hold left[0], right[0], left[1], right[1], ..."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = [lane + side for lane in range(LANES) for side in (0, LANES)]
        masks = (ir.VectorType(_IR_INDEX, LANES)(half) for half in (order[:LANES], order[LANES:]))
        halves = [builder.shuffle_vector(*arguments, mask) for mask in masks]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_vector, 2)(_vector, _vector), generate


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
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(signature.args, arguments, strict=True)
            operands = [_as_vector(context, builder, kind, value) for kind, value in pairs]
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return _vector(left, right), generate

    def implementation(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # Numba wants this signature to equal the lambda's, annotations included.
        return (lambda left, right: compute(left, right)) if _vector in (left, right) else None

    for function in operators:
        overload(function, jit_options={"forceinline": True})(implementation)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv, operator.itruediv)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_IR_VECTOR, [_IR_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return builder.call(function, arguments)

    return _vector(_vector), generate

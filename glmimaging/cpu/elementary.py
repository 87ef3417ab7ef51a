"""Single-precision log, exp, sine and cosine that vectorise, which libm's do not."""

import math
from typing import Any

from numba import float32, int32
from numba.extending import intrinsic

from glmimaging.cpu.jit import inline

_SQRT_HALF_BITS = 0x3F3504F3
_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127
BITS_IN_OCTAVE = 2**_MANTISSA_BITS
BITS_OF_ONE = _EXPONENT_BIAS * BITS_IN_OCTAVE

# Taylor coefficients, highest power first. Each series is cut where float32 no longer sees it.
_ATANH = tuple(float32(2 / k) for k in (9, 7, 5, 3, 1))
_WIDE_ATANH = tuple(float32(2 / k) for k in range(17, 0, -2))
FARTHEST_SHARE = float32(0.45)
_EXP2 = tuple(float32(math.log(2) ** k / math.factorial(k)) for k in range(6, -1, -1))
# The closest quartic to 2**(m - 1) for m from 1 to 2.
_OF_MANTISSA = tuple(map(float32, (0.01353417, -0.00212516, 0.16661314, 0.3120164, 0.50996405)))
_SINE = tuple(float32((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, -1, -1))
_COSINE = tuple(float32((-1) ** k / math.factorial(2 * k)) for k in range(6, -1, -1))


@intrinsic
def _bits_of(_: Any, number: Any) -> Any:
    return int32(float32), lambda c, builder, s, a: builder.bitcast(a[0], c.get_value_type(int32))


@intrinsic
def _from_bits(_: Any, bits: Any) -> Any:
    return float32(int32), lambda c, builder, s, a: builder.bitcast(a[0], c.get_value_type(float32))


@inline
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    result = coefficients[0]
    for k in range(1, len(coefficients)):
        result = result * x + coefficients[k]
    return result


@inline
def smaller(a: float, b: float) -> float:
    """One instruction, unlike `min`. A NaN in `a` passes through."""
    return b if b < a else a


@inline
def larger(a: float, b: float) -> float:
    return b if b > a else a


@inline
def log(x: float) -> float:
    """For positive, normal x."""
    exponent = int32(int32(_bits_of(x) - _SQRT_HALF_BITS) >> _MANTISSA_BITS)
    mantissa = _from_bits(int32(_bits_of(x) - (exponent << _MANTISSA_BITS)))
    s = (mantissa - float32(1)) / (mantissa + float32(1))
    return s * _polynomial(_ATANH, s * s) + float32(exponent) * float32(math.log(2))


@inline
def log1p(x: float) -> float:
    """log(1 + x), with its relative precision also for a small x."""
    total = float32(1) + x
    return log(total) + (x - (total - float32(1))) / total


@inline
def twice_atanh(share: float) -> float:
    """log((1 + share) / (1 - share)), up to `FARTHEST_SHARE` in size."""
    return share * _polynomial(_WIDE_ATANH, share * share)


@inline
def rough_log(x: float) -> float:
    """Within 0.06, from the bits alone."""
    return float32(_bits_of(x)) * float32(math.log(2) / 2**_MANTISSA_BITS) - float32(
        _EXPONENT_BIAS * math.log(2)
    )


@inline
def exp2(x: float) -> float:
    """For x <= 0. Results stop falling at 2**-64, short of the slow subnormal numbers."""
    x = larger(x, float32(-64))
    biased = int32(x + float32(_EXPONENT_BIAS + 0.5))
    fraction = x - float32(int32(biased - _EXPONENT_BIAS))
    return _polynomial(_EXP2, fraction) * _from_bits(int32(biased << _MANTISSA_BITS))


@inline
def quick_exp2(bits: float) -> float:
    """2**x within 1e-5 in half the operations, given ``BITS_OF_ONE + BITS_IN_OCTAVE * x``.

    As an integer, that has the result's exponent already. It stops falling where `exp2` does.
    """
    word = int32(larger(bits, float32(BITS_OF_ONE - 64 * BITS_IN_OCTAVE)))
    mantissa = _from_bits(int32((word & (BITS_IN_OCTAVE - 1)) | BITS_OF_ONE))
    return _polynomial(_OF_MANTISSA, mantissa) * _from_bits(int32(word & -BITS_IN_OCTAVE))


@inline
def point_on_half_circle(turn: float) -> tuple[float, float]:
    """The cosine and sine of an angle that goes from -pi / 2 to pi / 2 as `turn` goes to 1."""
    angle = float32(math.pi) * (turn - float32(0.5))
    return _polynomial(_COSINE, angle * angle), angle * _polynomial(_SINE, angle * angle)


@inline
def point_on_circle(turn: float) -> tuple[float, float]:
    """Goes once round the unit circle as `turn` goes from 0 to 1."""
    cosine, sine = point_on_half_circle(turn)
    return cosine * cosine - sine * sine, float32(2) * sine * cosine

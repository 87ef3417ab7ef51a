"""`system.restricted_move` for one pixel, without branches, so that a loop over it vectorises."""

import math

from numba import float32

from glmimaging.cpu.elementary import FARTHEST_SHARE, exp2, larger, log, log1p, smaller, twice_atanh
from glmimaging.cpu.jit import inline
from glmimaging.system import restricted_move

ZERO, HALF, ONE = float32(0), float32(0.5), float32(1)
TINY = float32(restricted_move.TINY)
_INVERSE_SQUARED_SCALE = float32(restricted_move.LOGISTIC_SCALE**-2)
_LOG2_E = float32(math.log2(math.e))


@inline
def proposal(
    force: float, precision: float, power: float, level: float, down: float, up: float
) -> tuple[float, float]:
    power, variance = larger(power, ZERO), ONE / precision
    half, middle = HALF * (precision * level - force), HALF * (precision * level + force)
    sum_of_sizes = math.sqrt(middle * middle + precision * power) + abs(half)
    mode = (force * level + power) / (sum_of_sizes + TINY) if half > 0 else sum_of_sizes * variance
    height = larger(level + mode, TINY)
    width = precision * height * height + power + TINY
    mode += HALF * smaller(power * height / (width * width), math.sqrt(variance))
    centre = smaller(larger(mode if power > 0 else force * variance, down), up)

    inverse = ONE / larger(level + centre, TINY)
    slope = force - precision * centre + power * inverse
    curvature = precision + power * inverse * inverse
    rate = math.sqrt(slope * slope + curvature * _INVERSE_SQUARED_SCALE)
    return centre, smaller(ONE / rate, up - down)


@inline
def _tails(distance: float) -> tuple[float, float]:
    """The logistic's masses beyond and short of a point that is `distance` octaves out."""
    odds = exp2(-distance)
    short = ONE / (ONE + odds)
    return odds * short, short


@inline
def propose(
    centre: float, scale: float, down: float, up: float, quantile: float
) -> tuple[float, float]:
    """The change, and the proposal's density there over that at no change.

    A `quantile` of 1 or more reflects the pixel's own.
    """
    octaves = _LOG2_E / scale
    cut_below, cut_above = _tails((centre - down) * octaves)[0], _tails((up - centre) * octaves)[0]
    beyond, short = _tails(abs(centre) * octaves)
    below, above = (beyond, short) if centre > 0 else (short, beyond)
    mass = ONE - cut_below - cut_above
    to_below = cut_below + (quantile * mass if quantile < 1 else larger(above - cut_above, ZERO))
    to_above = cut_above + (
        (ONE - quantile) * mass if quantile < 1 else larger(below - cut_below, ZERO)
    )
    step = smaller(larger(centre + scale * log(to_below / to_above), down), up)
    return step, (to_below * to_above) / (below * above)


@inline
def is_accepted(
    step: float, odds: float, force: float, precision: float, power: float, level: float
) -> bool:
    """`odds` is the ratio that `propose` gives, times a uniform number."""
    growth = smaller(larger(step / larger(level, TINY), float32(-1 + 1e-7)), ONE / TINY)
    return log(odds) < step * (force - HALF * precision * step) + power * log1p(growth)


@inline
def reflection(
    shift: float, variance: float, power: float, level: float, threshold: float
) -> float:
    """Half of the change that reflects a pixel about its mode, or zero if it is refused.

    `shift` leads to its mean without the power, and `threshold` is the log of a uniform number.
    """
    weight = larger(power, ZERO) * variance
    half, middle = HALF * (level - shift), HALF * (level + shift)
    sum_of_sizes = math.sqrt(middle * middle + weight) + abs(half)
    mode = (shift * level + weight) / (sum_of_sizes + TINY) if half > 0 else sum_of_sizes
    # The logarithm of the new level over the old is twice the inverse hyperbolic tangent of this.
    share = mode / larger(level + mode, TINY)
    gain = power * twice_atanh(share) * variance + float32(2) * mode * (shift - mode)
    return mode if (abs(share) < FARTHEST_SHARE) & (gain > threshold * variance) else ZERO

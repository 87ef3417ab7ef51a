"""One pixel's move under bounds and counts: the plain code that the kernels must agree with.

The conditional is no longer Gaussian, so Metropolis corrects a proposal: a logistic distribution
that is fitted to it and cut off at the bounds. A move either reflects the pixel's quantile in that
distribution, which is what over-relaxation does to a Gaussian, or draws a new quantile.
"""

from typing import NamedTuple

from glmimaging._base.arrays import Array, namespace

LOGISTIC_SCALE = 0.6  # at which it is closest to a standard normal
TINY = 1e-18  # its square is still a normal number in single precision
FARTHEST = 44.0  # scales from the centre, beyond which the logistic's tail counts as flat


class Pixel(NamedTuple):
    """The log-density of a change d is ``force d - precision d**2 / 2 + power log(1 + d / level)``.

    It must lie between `down`, which is not positive, and `up`.
    """

    force: Array
    precision: Array
    power: Array
    level: Array
    down: Array
    up: Array


def proposal(pixel: Pixel) -> tuple[Array, Array]:
    """Its centre, as a change, and its scale. Neither depends on where the pixel is now."""
    force, precision, power, level, down, up = pixel
    xp = namespace(force)
    has_power, power = power > 0, xp.clip(power, 0, None)
    # The mode solves a quadratic, in whichever form does not cancel.
    half = (precision * level - force) / 2
    root = xp.sqrt((precision * level + force) ** 2 / 4 + precision * power)
    mode = xp.where(half > 0, (force * level + power) / (root + xp.abs(half) + TINY), 0.0)
    mode = xp.where(half > 0, mode, (root - half) / precision)
    # The median of a skewed density lies beyond its mode.
    height = xp.clip(level + mode, TINY, None)
    skew = power * height / (precision * height**2 + power + TINY) ** 2
    mode = mode + xp.minimum(skew, 1 / xp.sqrt(precision)) / 2
    centre = xp.minimum(xp.maximum(xp.where(has_power, mode, force / precision), down), up)

    height = xp.clip(level + centre, TINY, None)
    slope = force - precision * centre + power / height
    curvature = precision + power / height**2
    return centre, xp.minimum(1 / xp.sqrt(slope**2 + curvature / LOGISTIC_SCALE**2), up - down)


def change(pixel: Pixel, fresh: float, choice: Array, acceptance: Array) -> Array:
    """Zero if the move is refused. It draws a new quantile with the probability `fresh`.

    `choice` and `acceptance` are uniform between 0 and 1.
    """
    xp, (centre, scale) = namespace(choice), proposal(pixel)

    def tail(distance: Array) -> Array:
        """The logistic's mass above a point."""
        return 1 / (1 + xp.exp(xp.clip(distance / scale, -FARTHEST, FARTHEST)))

    cut_below, cut_above = tail(centre - pixel.down), tail(pixel.up - centre)
    below, above = tail(centre), tail(-centre)
    # The masses on both sides are kept, since one of them rounds to 1 in a tail.
    to_below, to_above = above - cut_above, below - cut_below
    if fresh:
        quantile, mass = choice / fresh, 1 - cut_below - cut_above
        to_below = xp.where(quantile < 1, quantile * mass, to_below)
        to_above = xp.where(quantile < 1, (1 - quantile) * mass, to_above)
    to_below = cut_below + xp.clip(to_below, 0, None)
    to_above = cut_above + xp.clip(to_above, 0, None)
    step = centre + scale * xp.log(to_below / to_above)
    step = xp.minimum(xp.maximum(step, pixel.down), pixel.up)

    growth = xp.clip(step / xp.clip(pixel.level, TINY, None), -1 + 1e-7, 1 / TINY)
    gain = step * (pixel.force - pixel.precision * step / 2) + pixel.power * xp.log1p(growth)
    odds = (1 - acceptance) * (to_below * to_above) / (below * above)
    return xp.where(xp.log(odds) < gain, step, 0.0)

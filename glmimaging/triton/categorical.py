"""Draws of a mixture's component, in two passes over the components and with no table of masses."""

import triton
import triton.language as tl

from glmimaging.triton.random import uniforms


@triton.jit
def draw_component(
    u: tl.tensor, table: tl.tensor, count: tl.tensor, seed: tl.tensor, counter: tl.tuple
) -> tuple[tl.tensor, ...]:
    """The drawn mean and precision, and the energy at `u`.

    The three rows of `table` are each component's log(weight / std), mean and precision.
    """
    means, precisions = table + count, table + 2 * count
    top = tl.full(u.shape, -3e38, tl.float32)
    total = tl.full(u.shape, 0.0, tl.float32)  # of the masses, over exp(top)
    chosen = tl.full(u.shape, 0, tl.int32)
    for k in range(count):
        distance = u - tl.load(means + k)
        log_mass = tl.load(table + k) - 0.5 * tl.load(precisions + k) * distance * distance
        is_top, smaller = log_mass > top, tl.exp(-tl.abs(log_mass - top))
        total = tl.where(is_top, total * smaller + 1, total + smaller)
        top = tl.where(is_top, log_mass, top)
        chosen = tl.where(is_top, k, chosen)

    # Inverse CDF. Rounding may leave the sum just under the threshold, so the choice is the last
    # component with any mass that starts at or below it; failing that, the likeliest.
    threshold = total * uniforms(seed, counter, 0)[0]
    below = tl.full(u.shape, 0.0, tl.float32)
    for k in range(count):
        distance = u - tl.load(means + k)
        log_mass = tl.load(table + k) - 0.5 * tl.load(precisions + k) * distance * distance
        above = below + tl.exp(log_mass - top)
        chosen = tl.where((below <= threshold) & (above > below), k, chosen)
        below = above
    return tl.load(means + chosen), tl.load(precisions + chosen), -top - tl.log(total)

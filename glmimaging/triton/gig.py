"""Draws from the generalised inverse Gaussian distribution."""

import triton
import triton.language as tl

from glmimaging.triton.random import MAX_ROUNDS, normal_from, uniforms


@triton.jit
def draw_laplace_precision(u: tl.tensor, seed: tl.tensor, counter: tl.tuple) -> tl.tensor:
    """The order 1/2 needs no rejection; see `factors.Laplace`."""
    first, second, choice, _ = uniforms(seed, counter, 0)
    a, normal = tl.abs(u), normal_from(first, second)
    h = 0.5 * normal * normal
    root = a + h + tl.sqrt(h * (h + 2 * a)) + 1e-30
    return 1 / tl.where(choice * (root + a) <= root, root, a * (a / root))


@triton.jit
def _excess(s: tl.tensor) -> tl.tensor:
    """exp(s) - 1 - s, without cancellation near zero."""
    series = s * s / 2 * (1 + s / 3 * (1 + s / 4 * (1 + s / 5 * (1 + s / 6 * (1 + s / 7)))))
    return tl.where(tl.abs(s) < 0.3, series, tl.exp(tl.minimum(s, 80.0)) - 1 - s)


@triton.jit
def _log_density(s: tl.tensor, up: tl.tensor, down: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """Of the distance s of log G from its mode, and the slope there."""
    rise, fall = _excess(s), _excess(-s)
    return -up * rise - down * fall, down * (fall - s) - up * (rise + s)


@triton.jit
def draw_log_gig(
    order: tl.tensor, omega: tl.tensor, seed: tl.tensor, counter: tl.tuple, pending: tl.tensor
) -> tl.tensor:
    """`factors.gig.draw_log_gig` wherever `pending` is true, arranged for single precision."""
    power = tl.abs(order)
    larger = tl.maximum(omega, power)
    ratio = tl.minimum(omega, power) / larger
    radius = larger * tl.sqrt(1 + ratio * ratio)
    alpha = omega * (omega / (radius + power))
    up, down = alpha / 2 + power, alpha / 2

    drop = 0.71828183 * up + 0.36787944 * down  # of the log-density at s = 1
    right = tl.where(drop < 0.5, tl.log(2 / up), 1.0)
    right = tl.where(drop > 2, tl.sqrt(2 / (alpha + power)), right)
    drop = 0.36787944 * up + 0.71828183 * down  # and at s = -1
    far = 2 * tl.log(tl.sqrt(0.5 / alpha) + tl.sqrt(0.5 / alpha + 1))
    left = tl.where(drop < 0.5, tl.minimum(far, 1 / tl.maximum(power, 1e-30)), 1.0)
    left = tl.where(drop > 2, tl.sqrt(4 / (1.5430806 * alpha + power)), left)

    right_height, right_slope = _log_density(right, up, down)
    left_height, left_slope = _log_density(-left, up, down)
    right_length, left_length = -1 / right_slope, 1 / left_slope
    top_end = right + right_length * right_height
    top_start = -left - left_length * left_height
    top_length = top_end - top_start

    draw = tl.full(pending.shape, 0.0, tl.float32)
    pending = pending & (top_length > 0)  # a NaN would never be accepted
    round = 0
    while (tl.max(pending.to(tl.int32)) > 0) & (round < MAX_ROUNDS):
        where, how_far, test, _ = uniforms(seed, counter, round)
        position, depth = where * (top_length + right_length + left_length), -tl.log(how_far)
        on_top, on_right = position < top_length, position < top_length + right_length
        tail = tl.where(on_right, top_end + right_length * depth, top_start - left_length * depth)
        proposal = tl.where(on_top, top_start + position, tail)
        log_ratio = _log_density(proposal, up, down)[0] + tl.where(on_top, 0.0, depth)
        accepted = pending & (tl.log(test) <= log_ratio)
        draw = tl.where(accepted, proposal, draw)
        pending = pending & ~accepted
        round += 1

    draw += tl.log((power + radius) / omega)
    return tl.where(order >= 0, draw, -draw)

"""Generalised inverse Gaussian variances. `factors.gig` explains the envelope."""

import math
from typing import NamedTuple

from glmimaging.cpu.jit import helper
from glmimaging.cpu.latents.tile import FactorKernel, Tile
from glmimaging.cpu.random import FIRST_ATTEMPT, Source, four_uniforms
from glmimaging.factors.symmetric_gamma import MIN_MAGNITUDE


class GigParameters(NamedTuple):
    order: float


@helper
def _log_density(s: float, alpha: float, power: float) -> float:
    return -2 * alpha * math.sinh(s / 2) ** 2 - power * (math.expm1(s) - s)


@helper
def _tail(s: float, alpha: float, power: float) -> tuple[float, float]:
    """Where the tangent at s meets the flat top, and its signed decay length."""
    length = 1 / (alpha * math.sinh(s) + power * math.expm1(s))
    return s + length * _log_density(s, alpha, power), length


@helper
def draw_log_gig(order: float, omega: float, source: Source, position: int) -> float:
    power = abs(order)
    radius = math.hypot(omega, power)
    alpha = omega * (omega / (radius + power))

    right = left = 1.0
    drop = -_log_density(1.0, alpha, power)
    if drop > 2:
        right = math.sqrt(2 / (alpha + power))
    elif drop < 0.5:
        right = math.log(4 / (alpha + 2 * power))
    drop = -_log_density(-1.0, alpha, power)
    if drop > 2:
        left = math.sqrt(4 / (alpha * math.cosh(1.0) + power))
    elif drop < 0.5:
        left = min(1 / power, 2 * math.asinh(math.sqrt(0.5 / alpha)))
    top_end, right_length = _tail(right, alpha, power)
    top_start, left_length = _tail(-left, alpha, power)
    top_length = top_end - top_start

    use = FIRST_ATTEMPT
    while True:
        place, tail, test, _ = four_uniforms(source, use, position)
        place *= top_length + right_length - left_length
        if place < top_length:
            depth, s = 0.0, top_start + place
        else:
            depth = -math.log(tail)
            on_right = place < top_length + right_length
            s = top_end + right_length * depth if on_right else top_start + left_length * depth
        # Written so that a NaN ends the loop.
        if not math.log(test) > _log_density(min(max(s, -700.0), 700.0), alpha, power) + depth:
            s += math.log((power + radius) / omega)
            return s if order >= 0 else -s
        use += 1


@helper
def draw(parameters: GigParameters, tile: Tile) -> float:
    energy = 0.0
    for i in range(len(tile.u)):
        omega = math.sqrt(2) * max(abs(tile.u[i]), MIN_MAGNITUDE)
        log_gig = draw_log_gig(parameters.order, omega, tile.source, tile.start + i)
        tile.precision[i] = 2 / omega * math.exp(-log_gig)
        energy += omega
    return energy


KERNEL = FactorKernel(GigParameters, lambda factor: (GigParameters(factor.alpha - 0.5), 0), draw)

"""Draws from the generalised inverse Gaussian distribution, on any array library."""

from glmimaging._base.arrays import Array, namespace
from glmimaging.factors.random import Random


def draw_log_gig(order: float, omega: Array, random: Random) -> Array:
    """Draw log G, where G has the density ``g**(order - 1) exp(-omega (g + 1/g) / 2)``.

    The density of log G is log-concave, so a flat top with two exponential tails covers it. The
    envelope is Devroye's (Statistics and Computing 24, 2014), whose rejection rate is bounded over
    all orders and all ``omega > 0``.
    """
    xp = namespace(omega)
    power = abs(order)
    radius = xp.hypot(omega, xp.full_like(omega, power))
    alpha = omega * (omega / (radius + power))  # radius - power, without cancellation

    def log_density(s: Array) -> Array:  # of the distance from the mode; zero at s = 0
        return -2 * alpha * xp.sinh(s / 2) ** 2 - power * (xp.expm1(s) - s)

    def slope(s: Array) -> Array:
        return -alpha * xp.sinh(s) - power * xp.expm1(s)

    one = xp.ones_like(omega)
    drop = -log_density(one)
    right = xp.where(drop < 0.5, xp.log(4 / (alpha + 2 * power)), one)
    right = xp.where(drop > 2, xp.sqrt(2 / (alpha + power)), right)
    drop = -log_density(-one)
    far = (2 * xp.asinh(xp.sqrt(0.5 / alpha))).clip(max=1 / max(power, 1e-30))
    left = xp.where(drop < 0.5, far, one)
    left = xp.where(drop > 2, xp.sqrt(4 / (1.5430806 * alpha + power)), left)

    right_length, left_length = -1 / slope(right), 1 / slope(-left)
    top_end = right + right_length * log_density(right)
    top_start = -left - left_length * log_density(-left)
    top_length = top_end - top_start

    draw = xp.zeros_like(omega)
    pending = xp.isfinite(top_length)  # a NaN would never be accepted
    while bool(xp.any(pending)):
        position = random.uniform(omega) * (top_length + right_length + left_length)
        depth = -xp.log1p(-random.uniform(omega))
        on_top, on_right = position < top_length, position < top_length + right_length
        tail = xp.where(on_right, top_end + right_length * depth, top_start - left_length * depth)
        proposal = xp.where(on_top, top_start + position, tail)
        log_ratio = log_density(proposal.clip(-700.0, 700.0))
        log_ratio = xp.where(on_top, log_ratio, log_ratio + depth)
        accepted = pending & (xp.log1p(-random.uniform(omega)) <= log_ratio)
        draw = xp.where(accepted, proposal, draw)
        pending = pending & ~accepted

    draw = draw + xp.log((power + radius) / omega)
    return draw if order >= 0 else -draw

"""Gamma draws by Marsaglia and Tsang's rejection method (ACM TOMS 26, 2000)."""

import triton
import triton.language as tl

from glmimaging.triton.random import MAX_ROUNDS, normal_from, uniforms


@triton.jit
def draw_gamma(
    shape: tl.tensor, seed: tl.tensor, counter: tl.tuple, pending: tl.tensor
) -> tl.tensor:
    """A draw of rate one wherever `pending` is true. It and its reciprocal are finite."""
    is_small = shape < 1  # then Gamma(shape) is Gamma(shape + 1) * uniform ** (1 / shape)
    centre = tl.where(is_small, shape + 1, shape) - 1 / 3
    width = 1 / tl.sqrt(9 * centre)
    draw = tl.full(pending.shape, 1.0, tl.float32)
    round = 0
    while (tl.max(pending.to(tl.int32)) > 0) & (round < MAX_ROUNDS):
        first, second, test, shrink = uniforms(seed, counter, round)
        w = width * normal_from(first, second)
        # The published test cancels in single precision for large shapes. This is its remainder.
        series = -w * w * w * w * (1 / 4 - w * (1 / 5 - w * (1 / 6 - w * (1 / 7 - w / 8))))
        direct = tl.log(1 + w) - w * (1 - w * (1 / 2 - w / 3))
        log_ratio = 3 * centre * tl.where(tl.abs(w) < 0.125, series, direct)
        accepted = pending & (w > -1) & (tl.log(test) < log_ratio)
        proposal = centre * (1 + w) * (1 + w) * (1 + w)
        proposal *= tl.where(is_small, tl.exp(tl.log(shrink) / shape), 1.0)
        draw = tl.where(accepted, proposal, draw)
        pending = pending & ~accepted
        round += 1
    return tl.maximum(draw, 1e-37)

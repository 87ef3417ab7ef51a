"""Gamma precisions, by Marsaglia and Tsang's method (ACM TOMS 26, 2000)."""

import math
from typing import NamedTuple

from numba import float32

from glmimaging.cpu import random
from glmimaging.cpu.elementary import exp2, larger, log
from glmimaging.cpu.jit import helper, inline
from glmimaging.cpu.latents.tile import FactorKernel, Tile


class StudentTParameters(NamedTuple):
    df: float


@inline
def _log1p_minus_series(e: float) -> float:
    """log(1 + e) - (e - e**2/2 + e**3/3), which cancels if computed that way for a small e."""
    series = e * e * e * e * (float32(-1 / 4) + e * (float32(1 / 5) - e * float32(1 / 6)))
    whole = log(larger(float32(1) + e, float32(1e-30)))
    whole -= e * (float32(1) + e * (float32(-1 / 2) + e * float32(1 / 3)))
    return series if abs(e) < float32(0.05) else whole


@inline
def _attempt(d: float, normal: float, uniform: float) -> float:
    """A Gamma(d + 1/3) variable, or a number that is not positive if the attempt is rejected."""
    e = normal * (float32(1) / math.sqrt(float32(9) * d))
    root = float32(1) + e
    accepted = log(uniform) <= float32(3) * d * _log1p_minus_series(e)
    return d * root * root * root if accepted else float32(0)


@helper
def draw(parameters: StudentTParameters, tile: Tile) -> float:
    u, gamma, normal, uniform = tile.u, tile.precision, tile.work[0], tile.work[1]
    df, shape = float32(parameters.df), (parameters.df + 1) / 2
    d = float32((shape + 1 if shape < 1 else shape) - 1 / 3)

    # Over 95% of first attempts succeed, so only those are vectorised.
    random.fill_normal(normal, len(u), tile.source, random.LATENT_NORMAL, tile.start)
    random.fill_uniform(uniform, len(u), tile.source, random.LATENT_UNIFORM, tile.start)
    for i in range(len(u)):
        gamma[i] = _attempt(d, normal[i], uniform[i])
    for i in range(len(u)):
        use = random.FIRST_ATTEMPT
        while gamma[i] <= 0:
            a, b, c, _ = random.four_uniforms(tile.source, use, tile.start + i)
            gamma[i] = _attempt(d, random.two_normals(a, b)[0], c)
            use += 1
    if shape < 1:  # Gamma(shape) is Gamma(shape + 1) times a uniform to the power 1 / shape
        random.fill_uniform(uniform, len(u), tile.source, random.LATENT_BOOST, tile.start)
        for i in range(len(u)):
            gamma[i] *= exp2(log(uniform[i]) * float32(1 / (shape * math.log(2))))

    energy = float32(0)
    for i in range(len(u)):
        spread = float32(1) + u[i] * u[i] * (float32(1) / df)
        gamma[i] *= float32(2) / (df * spread)
        energy += log(spread)
    return shape * energy


KERNEL = FactorKernel(StudentTParameters, lambda factor: (StudentTParameters(factor.df), 2), draw)

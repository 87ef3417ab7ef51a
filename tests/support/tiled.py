"""Small runs in tiles, each beside the whole run."""

from functools import cache

import numpy as np

import glmimaging as gi
from tests.support.scenes import cells

RNG = np.random.default_rng(0)
CLEAN = cells(192)[:160]
NOISY = RNG.normal(CLEAN, 0.05).astype(np.float32)
EXACT = {"prior": "gaussian", "sigma": 0.05, "samples": 32, "data_range": 1}


@cache
def denoised():
    return gi.restore(NOISY, tile=96), gi.restore(NOISY)


@cache
def movies():
    """For tests that have narrow margins."""
    movie = gi.Image(np.stack([NOISY[:64, :96], NOISY[64:128, :96]]), "TYX")
    return [gi.restore(movie, **EXACT, tile=tile) for tile in (32, "none")]

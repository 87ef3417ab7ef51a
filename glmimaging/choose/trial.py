"""Short runs on a few tiles of a noisy image, which tell how well a prior restores it.

Stein's unbiased estimate of the squared error needs no ground truth. Two independent chains keep
their Monte Carlo error out of it.
"""

import math
from typing import NamedTuple

import numpy as np

from glmimaging.chains.choice import image_sampler
from glmimaging.chains.settings import checked_settings
from glmimaging.factors import Normal
from glmimaging.model import Term
from glmimaging.operators import Identity
from glmimaging.priors import Prior
from glmimaging.priors.adapted import avoids_solves
from glmimaging.priors.base import first_image, prior_terms
from glmimaging.samplers.sampler import State
from glmimaging.samplers.selection import make_backend
from glmimaging.samplers.target import Target
from glmimaging.system.stream import Stream
from glmimaging.system.system import System

TILES, TILE_PIXELS = 4, 6400
BURN_IN, SWEEPS = 10, 14


class Trial(NamedTuple):
    """Both are means over the pixels, in units of the noise's variance."""

    error: float  # the estimated squared error of the posterior mean
    variance: float  # of the posterior

    @property
    def score(self) -> float:
        """The variance estimates the error too, with less noise but more trust in the prior."""
        return (self.error + self.variance) / 2


def tiles_of(planes: np.ndarray, axes: int) -> np.ndarray:
    """A few, spread over the planes and over the image, along a first axis."""
    grid = planes.shape[-axes:]
    planes = planes.reshape(-1, *grid)
    if math.prod(grid) <= TILES * TILE_PIXELS:
        count = min(len(planes), TILES * TILE_PIXELS // math.prod(grid))
        return planes[np.linspace(0, len(planes) - 1, count).round().astype(int)]
    sides, pixels = list(grid), float(TILE_PIXELS)
    for done, axis in enumerate(np.argsort(grid)):
        sides[axis] = min(grid[axis], round(pixels ** (1 / (axes - done))))
        pixels /= sides[axis]
    # Along every axis the tiles take four different places, and in two axes they do not overlap.
    shares = np.array([[0, 1, 2, 3], [1, 3, 0, 2], [2, 0, 3, 1]])[:axes].T
    tiles = []
    for index, share in enumerate(shares):
        room = np.subtract(grid, sides)
        corner = np.where(room < 3 * np.array(sides), share // 2 * room, (share + 0.5) * room // 4)
        window = (slice(int(at), int(at) + side) for at, side in zip(corner, sides, strict=True))
        tiles.append(planes[index * len(planes) // TILES][*window])
    return np.stack(tiles)


def try_prior(prior: Prior, y: np.ndarray, variance: np.ndarray) -> Trial:
    """`y` holds tiles, in the units that priors are stated for."""
    y = y - y.mean()
    likelihood = Term(Identity(y.shape), Normal(np.sqrt(variance), loc=y))
    system = System([likelihood, *prior_terms(prior, y.shape, 1)], None, avoids_solves(prior))
    backend = make_backend("cpu", system, None, np.float32)
    sampler = image_sampler(Target(system, y), backend, checked_settings(2 * SWEEPS, chains=2))
    start = first_image(prior, y, float(np.sqrt(np.median(variance))))
    state = State(backend.asarray(np.stack([start, start])), np.ones((2, 0)))
    means, spread = np.zeros((2, *y.shape)), 0.0
    for sweep in range(BURN_IN + SWEEPS):
        state, _ = sampler.step(state, Stream((1, 2, 3, 4), 0, sweep), sweep < BURN_IN)
        if sweep >= BURN_IN:
            means += state.x / SWEEPS
            spread += float(np.mean((state.x[0] - state.x[1]) ** 2 / variance)) / (2 * SWEEPS)
    misfit = float(np.mean((y - means[0]) * (y - means[1]) / variance))
    return Trial(misfit - 1 + 2 * spread, spread)

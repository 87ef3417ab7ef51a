"""Adapting a prior on patches to the one noisy image that it is about to restore.

It raises the likelihood of the image given a slightly noisier copy. The gradient is the difference
between the statistics of draws given the image and of draws given the copy. Unlike in training, the
same pixels serve every step, so both chains run on from step to step and need one burn-in in all.
"""

import math
from collections.abc import Iterator

import numpy as np

from glmimaging._base.products import one_blas_thread
from glmimaging.learning.patches.ascent import Ascent
from glmimaging.learning.patches.chains import CropChain
from glmimaging.learning.patches.statistics import Statistics, tally
from glmimaging.priors.patch_mixture import PatchMixture, softened

# All were chosen on the validation images of BSDS500 outside BSD68.
NOISE_OF_COPY = 1.35  # for each unit of the image's
MEMORY_OF_NOISE = 0.7  # the copy's noise is renewed slowly, so that its chain keeps up
# Fewer and larger steps overshoot, since the chains lag behind the prior. The rate falls to zero.
STEPS, RATE = 80, 0.007
QUICK_NOISE = 0.1  # of the range; beyond it the lag grows with the noise's variance
BURN_IN, ROUNDS = 14, 2  # rounds before the first draw, and before each other one
WARM_UP_STEPS = 4
WIDEST_SPAN = 2.0  # of the range; the brightness of three colours spans up to 1.7
SIDE, MOST_TILES = 48, 12


@one_blas_thread()
def adapted_expert(expert: PatchMixture, y: np.ndarray, sigmas: np.ndarray) -> PatchMixture:
    """`y` and `sigmas` have the shape (planes, images, height, width)."""
    y, sigmas = _tiles(y), _tiles(sigmas)
    # One hot pixel would outweigh all other patches in the moments of its component.
    middle, reach = np.median(y, axis=(2, 3), keepdims=True), WIDEST_SPAN + 5 * sigmas
    y = y.clip(middle - reach, middle + reach)
    y = y - y.mean(axis=(2, 3), keepdims=True)
    ascent, first_rate = Ascent(expert), RATE * min(1, (QUICK_NOISE / np.median(sigmas)) ** 2)
    draws: list[np.ndarray] = []
    for step, copy in zip(range(STEPS), _noisier_copies(y, sigmas), strict=False):
        expert = ascent.expert()
        chain, rounds = CropChain([expert], y, sigmas), ROUNDS if step else BURN_IN
        draws = draws or [softened(y, sigmas), softened(copy, NOISE_OF_COPY * sigmas)]
        draws[0], seen = _run_on(chain, expert, draws[0], rounds, step)
        chain.observe(copy, NOISE_OF_COPY * sigmas)
        # With the same seed in both chains, much of their noise cancels.
        draws[1], drawn = _run_on(chain, expert, draws[1], rounds, step)
        rate = first_rate * (1 - step / STEPS) * min(1, (step + 1) / WARM_UP_STEPS)
        ascent.step(seen, drawn, rate)
        ascent.rescale(seen, drawn, rate)
    return ascent.expert().rounded()


def _noisier_copies(y: np.ndarray, sigmas: np.ndarray) -> Iterator[np.ndarray]:
    generator, added = np.random.default_rng([0, 1]), math.sqrt(NOISE_OF_COPY**2 - 1) * sigmas
    noise = generator.standard_normal(y.shape, np.float32)
    while True:
        yield y + added * noise
        fresh = generator.standard_normal(y.shape, np.float32)
        noise = MEMORY_OF_NOISE * noise + math.sqrt(1 - MEMORY_OF_NOISE**2) * fresh


def _run_on(
    chain: CropChain, expert: PatchMixture, x: np.ndarray, rounds: int, seed: int
) -> tuple[np.ndarray, Statistics]:
    """The later of two more draws, and the statistics of both."""
    generator = np.random.default_rng(seed)
    first, of_first = chain.advance(x, rounds, generator), chain.components()
    last, of_last = chain.advance(first, ROUNDS, generator), chain.components()
    return last, tally(expert, np.hstack([first, last]), np.append(of_first, of_last))


def _tiles(images: np.ndarray) -> np.ndarray:
    """Spread evenly over the images, unless those are small enough as they are."""
    if images[0].size <= MOST_TILES * SIDE**2:
        return images.astype(np.float32)
    count, *grid = images.shape[1:]
    sides = np.minimum(SIDE, grid)
    starts = [
        np.linspace(0, size - side, size // side).astype(int)
        for size, side in zip(grid, sides, strict=True)
    ]
    corners = [(i, row, column) for i in range(count) for row in starts[0] for column in starts[1]]
    wanted = min(len(corners), MOST_TILES * SIDE**2 // sides.prod())
    chosen = np.random.default_rng(0).permutation(corners)[:wanted]
    tiles = [images[:, i, r : r + sides[0], c : c + sides[1]] for i, r, c in chosen]
    return np.stack(tiles, axis=1, dtype=np.float32)

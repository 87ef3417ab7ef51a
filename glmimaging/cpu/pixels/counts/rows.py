"""The kernel that draws the Gaussians for rows of many counts (see system/count_latents.py)."""

import numpy as np
from numba import float32

from glmimaging.cpu.elementary import larger, log, log1p
from glmimaging.cpu.jit import kernel
from glmimaging.cpu.pixels.random import BATCH, STATE_WORDS, fill_normal, fill_uniform
from glmimaging.cpu.random import TILE
from glmimaging.system.count_latents import LEAST_EXPECTED
from glmimaging.system.count_rows import CountRows
from glmimaging.system.restriction import Counts


class CpuCountRows(CountRows):
    def __init__(self, counts: Counts, is_wanted: np.ndarray) -> None:
        super().__init__(counts, is_wanted)
        _, rate, background, _ = self.positive.counts
        self._constants = np.array([*self.basin, rate, background], np.float32)

    def draw_positive(
        self, outputs: np.ndarray, generator: np.random.Generator, out: np.ndarray
    ) -> None:
        state = generator.integers(2**32, size=STATE_WORDS, dtype=np.uint32)
        _draw(self._constants, self.positive.places, outputs, state, out[0], out[1])


@kernel
def _draw(
    constants: np.ndarray,
    places: np.ndarray,
    outputs: np.ndarray,
    state: np.ndarray,
    precisions: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Each tile proposes for all its waiting rows at once, so that the test vectorises."""
    work, waiting = np.empty((7, TILE + BATCH), np.float32), np.empty(TILE, np.uint64)
    power, mode, reach, envelope = work[0], work[1], work[2], work[3]
    normal, margin, steps = work[4], work[5], work[6]
    for first in range(0, len(places), TILE):
        size = count = min(TILE, len(places) - first)
        for i in range(size):
            waiting[i] = i
            for k in range(4):
                work[k, i] = constants[k, first + i]
        while count:
            fill_normal(normal, count, state)
            fill_uniform(margin, count, state)
            for i in range(count):
                step = envelope[i] * normal[i]
                share = larger(step, -reach[i]) / mode[i]
                squares = float32(0.5) * (normal[i] * normal[i] - step * step)
                log_ratio = power[i] * (share - log1p(share)) + squares
                margin[i] = log_ratio - log(margin[i]) if step > -reach[i] else float32(-1)
                normal[i] = step
            left = np.uint64(0)
            for i in range(count):
                steps[waiting[i]], waiting[left] = normal[i], waiting[i]
                for k in range(4):
                    work[k, left] = work[k, i]
                left += np.uint64(margin[i] < 0)
            count = np.int64(left)  # type: ignore[assignment]
        for i in range(size):
            row, place = first + i, np.uint64(places[first + i])
            own_power, own_mode, rate = constants[0, row], constants[1, row], constants[4, row]
            expected = rate * larger(outputs[place], float32(0)) + constants[5, row]
            least = float32(LEAST_EXPECTED) * own_power
            latent = rate * (own_mode + steps[i]) / larger(expected, least)
            precisions[place] = latent * latent
            slopes[place] = latent * (own_power / own_mode - steps[i])

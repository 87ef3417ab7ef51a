"""How long chains run: the burn-in that their traces call for, and the thinning that follows."""

import math
from typing import NamedTuple

import numpy as np

MIN_BURN_IN = 8
MAX_BURN_IN = 500
MAX_RETRY_SWEEPS = 1500
MIN_DRAWS_TO_RETRY = 32  # with fewer, R-hat is too noisy for more thinning to help


class Schedule(NamedTuple):
    burn_in: int
    thin: int
    settled: bool = True  # False if burn-in ended at its limit with the chains still drifting

    def sweeps(self, draws: int) -> int:
        return self.burn_in + self.thin * draws

    def draws_after(self, sweeps: int) -> int:
        return max(0, sweeps - self.burn_in) // self.thin


def next_check(sweeps: int) -> int:
    """The first length of burn-in after `sweeps` at which the traces are examined."""
    check = MIN_BURN_IN
    while check <= sweeps:
        check += 4 * math.ceil(check / 16)
    return min(check, MAX_BURN_IN)


def has_settled(traces: np.ndarray) -> bool:
    """Whether traces of shape (sweeps, chains, statistics) drift no more than they fluctuate.

    The drift is between the last two quarters, averaged over chains. An exponential approach that
    passes there has shrunk to a small fraction of a standard deviation by the end.
    """
    quarter, chains = len(traces) // 4, traces.shape[1]
    earlier, later = traces[-2 * quarter : -quarter], traces[-quarter:]
    drift = np.abs((later - earlier).mean(axis=(0, 1)))
    spread = traces[-2 * quarter :].std(axis=(0, 1))
    return bool(np.all(drift <= min(0.6, 2 / math.sqrt(chains)) * spread))


def thinning(burn_in: int, draws: int) -> int:
    """Burn-in measures the slowest relaxation, so the kept draws span one to three burn-ins.

    It is odd, since over-relaxation helps only across an odd number of sweeps.
    """
    return 1 + 2 * (burn_in // max(draws, 16))

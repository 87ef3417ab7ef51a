"""The search over deepinv's settings. `tune_peers` runs it in deepinv's environment.

Smoothing widens the std and long steps narrow it, so the best settings balance the two. For each
Huber width, SK-ROCK gets more stages, and so longer steps, until its std is too narrow.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import torch

from benchmarks import scores
from benchmarks.posterior import Posterior
from benchmarks.worker import follow_chains

STAGES = 2, 3, 4, 5, 7, 10, 14, 20
SHORTEST_STEP = 0.06  # in width * stages**2; shorter ones are slow, and gain no accuracy
STEPS = 1, 0.7  # a shorter step may bring the first setting that is too narrow back within bounds
CHAINS = 16


def main(folder: Path, seconds: float, widths: list[float]) -> None:
    """It prints a line of JSON for each setting. The clock is the processor time of one thread."""
    torch.set_num_threads(1)
    posterior = Posterior.load(folder / "posterior.npz")
    mean, std = np.load(folder / "exact.npy")

    def is_too_narrow(**settings: float) -> bool:
        settings |= {"chains": CHAINS}
        record = follow_chains(posterior, "langevin", seconds, "cpu", settings, time.process_time)
        score = scores.score(record, mean, std)
        print(json.dumps([settings, score]), flush=True)
        return score.std_bias < -scores.MOST_BIAS

    for width in widths:
        for stages in (count for count in STAGES if width * count**2 >= SHORTEST_STEP):
            if is_too_narrow(width=width, stages=stages, step=STEPS[0]):
                is_too_narrow(width=width, stages=stages, step=STEPS[1])
                break


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]), [float(width) for width in sys.argv[3:]])

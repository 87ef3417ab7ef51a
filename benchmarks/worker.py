"""Runs one sampler in a process of its own, so that it can have its own environment and memory."""

import importlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.posterior import Posterior
from benchmarks.record import Record, peak_memory, pooled

ROOT = Path(__file__).resolve().parents[1]
MIN_DRAWS = 64  # of each chain, so that burn-in weighs no more on it than on a default call


def run_apart(python: str | Path, posterior: Posterior, **arguments: Any) -> Record:
    """Call `run` with the interpreter `python`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        posterior.save(folder / "posterior.npz")
        command = [Path(python).absolute(), "-m", "benchmarks.worker", name, json.dumps(arguments)]
        subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.DEVNULL)
        with np.load(folder / "record.npz") as stored:
            return Record(**{field: values[()] for field, values in stored.items()})


def run(posterior: Posterior, sampler: str, seconds: float, device: str, settings: dict) -> Record:
    if sampler == "glmimaging":
        from benchmarks.ours import repeat_calls

        return repeat_calls(posterior, seconds, device, **settings)
    return follow_chains(posterior, sampler, seconds, device, settings)


def follow_chains(
    posterior: Posterior,
    sampler: str,
    seconds: float,
    device: str,
    settings: dict,
    clock: Callable[[], float] = time.perf_counter,
) -> Record:
    """One long run. Its set-up and the bookkeeping here are not on the sampler's clock."""
    draws = importlib.import_module(f"benchmarks.samplers.{sampler}").draws
    warm_up = settings | {"burn_in": 0} if "burn_in" in settings else settings
    next(draws(posterior, device, 0, **warm_up))

    chains = draws(posterior, device, 1, **settings)
    elapsed, sums, squares, count, early = 0.0, 0.0, 0.0, 0, []
    while elapsed < seconds or count < MIN_DRAWS:
        started = clock()
        draw = next(chains)
        elapsed += clock() - started
        draw = draw.astype(np.float64)
        sums += draw
        squares += draw**2
        count += 1
        if count > 1 and count.bit_count() == 1:
            early.append((elapsed, *pooled(*moments(sums, squares, count))))
    memory = peak_memory()
    means, variances = moments(sums, squares, count)
    early.append((elapsed, *pooled(means, variances)))
    history = map(np.array, zip(*early, strict=True))
    return Record(elapsed, means, variances, *memory, *history)


def moments(sums: np.ndarray, squares: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    return sums / count, squares / count - (sums / count) ** 2


if __name__ == "__main__":
    exchange = Path(sys.argv[1])
    record = run(Posterior.load(exchange / "posterior.npz"), **json.loads(sys.argv[2]))
    np.savez(exchange / "record.npz", **record._asdict())

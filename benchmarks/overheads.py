"""The time that is not sampling: the command's start-up, compilation and checkpoints.

python -m benchmarks.overheads
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import glmimaging as gi
from benchmarks.common import SIGMA, hardware, photograph, print_table
from glmimaging.chains.checkpoint import Checkpoint
from glmimaging.chains.run import Run


def command_seconds(folder: Path, *arguments: str) -> float:
    """Kernels are cached in the folder, so the first command in a new one compiles them."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    started = time.perf_counter()
    command = [sys.executable, "-m", "glmimaging", *arguments]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def share_spent_saving(path: Path, keep_samples: bool) -> float:
    """Timed inside one call, as two calls differ by more than the saves take."""
    problem = gi.DenoisingProblem(sigma=SIGMA)
    y = problem.simulate(photograph((512, 512)), seed=0)
    problem.posterior_samples(y, 4, burn_in=1, seed=0, progress=False)
    save, saves = Checkpoint.save, []

    def timed_save(checkpoint: Checkpoint, run: Run) -> None:
        started = time.perf_counter()
        save(checkpoint, run)
        saves.append(time.perf_counter() - started)

    with mock.patch.object(Checkpoint, "save", timed_save):
        started = time.perf_counter()
        problem.posterior_samples(
            y, seed=0, checkpoint=path, keep_samples=keep_samples, progress=False
        )
        return sum(saves) / (time.perf_counter() - started)


def rows(folder: Path) -> Iterator[list[str]]:
    yield ["`glmimaging --help`", f"{command_seconds(folder, '--help'):.2f} s"]
    for run, name in enumerate(["`glmimaging demo`, with compilation", "`glmimaging demo` again"]):
        seconds = command_seconds(folder, "demo", "--out", str(folder / f"demo{run}"))
        yield [name, f"{seconds:.0f} s"]
    yield [
        "Share of a default 512×512 denoising call spent saving with `checkpoint=`",
        f"{share_spent_saving(folder / 'draws.npz', keep_samples=True):.1%}",
    ]
    yield [
        "The same with `keep_samples=False`",
        f"{share_spent_saving(folder / 'moments.npz', keep_samples=False):.1%}",
    ]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(hardware("cpu"))
    warnings.simplefilter("ignore", gi.ConvergenceWarning)  # from the warm-up
    with tempfile.TemporaryDirectory() as folder:
        print_table("Start-up and checkpoints", ["What", "Measured"], rows(Path(folder)))


if __name__ == "__main__":
    main()

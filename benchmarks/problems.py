"""Each default call's processor time and Monte Carlo error, alone or beside another checkout's.

python -m benchmarks.problems [--size 256] [--priors tv gmm foe] [--against FOLDER]
"""

import argparse
import json
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import glmimaging as gi
from benchmarks import scores
from benchmarks.cases import PRIORS, cases
from benchmarks.common import hardware, print_table
from benchmarks.worker import ROOT

DRAWS_IN_CHAIN = 64  # as in a default call
# The checkout supplies glmimaging. It has benchmarks of its own, so these are imported before it.
IN_CHECKOUT = (
    "import sys, benchmarks; sys.path.insert(0, sys.argv.pop(1)); "
    "from benchmarks.problems import main; main()"
)


def effective_draws(means: np.ndarray, variances: np.ndarray) -> list[float]:
    """Of the mean and of the std map, from independent repeats."""
    return [scores.ess_of_mean(means, variances), scores.ess_of_std(means, variances)]


def timed(problem: gi.Problem, y: np.ndarray, **options: Any) -> tuple[float, gi.Samples]:
    """Processor seconds, which other work on the machine changes little."""
    started = time.process_time()
    post = problem.posterior_samples(y, progress=False, moments="rao-blackwell", **options)
    return time.process_time() - started, post


def measure(flags: argparse.Namespace, prior: str) -> Iterator[dict[str, Any]]:
    length = {"n_samples": DRAWS_IN_CHAIN * flags.chains, "chains": flags.chains}
    for name, problem, y in cases(flags.size, PRIORS[prior]()):
        if flags.only and not any(text in name for text in flags.only):
            continue
        timed(problem, y, n_samples=8, burn_in=1)  # compiles or loads the kernels
        runs = [timed(problem, y, seed=seed, **length) for seed in range(flags.runs)]
        seconds, posts = zip(*runs, strict=True)
        means, stds = (np.array([getattr(post, key) for post in posts]) for key in ("mean", "std"))
        yield {
            "name": name,
            "seconds": np.mean(seconds),
            "converged": all(post.diagnostics.converged for post in posts),
            "draws": [total / flags.runs for total in effective_draws(means, stds**2)],
        }


def measure_other(flags: argparse.Namespace, prior: str, name: str) -> dict[str, Any]:
    own = [f"--{key}={getattr(flags, key)}" for key in ("size", "chains", "runs")]
    own += ["--priors", prior, "--only", name, "--as-json"]
    command = [sys.executable, "-c", IN_CHECKOUT, flags.against.absolute(), *own]
    return json.loads(subprocess.check_output(command, cwd=ROOT))


def cells(figures: dict[str, Any]) -> list[str]:
    seconds = f"{figures['seconds']:.2f}" + " (not converged)" * (not figures["converged"])
    return [seconds, "{:.0f}, {:.0f}".format(*figures["draws"])]


def table_rows(flags: argparse.Namespace, prior: str) -> Iterator[list[object]]:
    for own in measure(flags, prior):
        row = [own["name"], *cells(own)]
        if flags.against:
            other = measure_other(flags, prior, own["name"])
            leads = other["seconds"] / own["seconds"] * np.divide(own["draws"], other["draws"])
            row += [*cells(other), *(f"{lead:.2f}×" for lead in leads)]
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256, help="an even side (default: 256)")
    parser.add_argument("--priors", nargs="+", default=["tv", "gmm"], choices=PRIORS)
    parser.add_argument("--only", nargs="+", help="run the problems whose names hold such a text")
    parser.add_argument(
        "--chains", type=int, default=4, help="fewer save time, and each is as long as by default"
    )
    parser.add_argument("--runs", type=int, default=2, help="of each call, with their own seeds")
    parser.add_argument("--against", type=Path, help="another checkout to run side by side")
    parser.add_argument("--as-json", action="store_true", help="internal: what that checkout runs")
    flags = parser.parse_args()
    if flags.runs < 2:
        parser.error("--runs must be at least 2, since the ESS comes from their distance")
    warnings.simplefilter("ignore")  # the table says what has not converged
    if flags.as_json:
        print(json.dumps(next(measure(flags, flags.priors[0]))))
        return

    print(hardware("cpu"))
    header = ["Problem", "CPU seconds", "ESS of mean, std"]
    if flags.against:
        header += ["The other's seconds", "Its ESS", "Mean's lead", "Std map's lead"]
    for prior in flags.priors:
        title = f"Prior {prior}, {flags.size}×{flags.size}"
        print_table(title, header, table_rows(flags, prior))


if __name__ == "__main__":
    main()

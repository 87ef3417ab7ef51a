"""Each default call: its processor time and its Monte Carlo error, beside release 1's.

python -m benchmarks.problems [--size 256] [--priors tv gmm foe] [--release-1 FOLDER]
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
    post = problem.posterior_samples(y, progress=False, **options)
    return time.process_time() - started, post


def measure(flags: argparse.Namespace, prior: str, is_current: bool) -> Iterator[dict[str, Any]]:
    options: dict[str, Any] = {"moments": "rao-blackwell"} if is_current else {}
    for name, problem, y in cases(flags.size, PRIORS[prior]()):
        if flags.only and not any(text in name for text in flags.only):
            continue
        timed(problem, y, n_samples=1, burn_in=0, **options)  # compiles or loads the kernels
        # Rao-Blackwellising only adds to a call, and leaves its draws as they are.
        length = {"n_samples": DRAWS_IN_CHAIN * flags.chains, "chains": flags.chains}
        runs = [timed(problem, y, seed=seed, **length, **options) for seed in range(1 + is_current)]
        seconds, post = runs[0]
        chains = post.samples.reshape(post.diagnostics.chains, -1, *post.mean.shape)
        row = {"name": name, "seconds": seconds, "converged": post.diagnostics.converged}
        row["draws"] = effective_draws(chains.mean(1, np.float64), chains.var(1, np.float64))
        if is_current:
            means, stds = (np.array([getattr(p, key) for _, p in runs]) for key in ("mean", "std"))
            row["seconds"] = float(np.mean([duration for duration, _ in runs]))
            row["averaged"] = [total / len(runs) for total in effective_draws(means, stds**2)]
        yield row


def measure_release_1(flags: argparse.Namespace, prior: str, name: str) -> dict[str, Any]:
    kept = flags.keep and flags.keep / f"{name}, {prior}, {flags.size}, {flags.chains}.json"
    if kept and kept.exists():
        return json.loads(kept.read_bytes())
    own = ["--size", str(flags.size), "--priors", prior, "--only", name]
    own += ["--chains", str(flags.chains), "--as-json"]
    command = [sys.executable, "-c", IN_CHECKOUT, flags.release_1.absolute(), *own]
    figures = subprocess.check_output(command, cwd=ROOT)
    if kept:
        flags.keep.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(figures)
    return json.loads(figures)


def table_rows(flags: argparse.Namespace, prior: str) -> Iterator[list[object]]:
    for new in measure(flags, prior, is_current=True):
        row = [new["name"] + " (not converged)" * (not new["converged"]), f"{new['seconds']:.2f}"]
        row += ["{:.0f}, {:.0f}".format(*new[key]) for key in ("draws", "averaged")]
        if flags.release_1:
            old = measure_release_1(flags, prior, new["name"])
            quicker = old["seconds"] / new["seconds"]
            leads = quicker * np.divide(new["averaged"], old["draws"])
            row += [f"{old['seconds']:.2f}" + " (not converged)" * (not old["converged"])]
            row += ["{:.0f}, {:.0f}".format(*old["draws"])]
            row += [f"{ratio:.1f}×" for ratio in (quicker, *leads)]
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256, help="an even side (default: 256)")
    parser.add_argument("--priors", nargs="+", default=["tv", "gmm"], choices=PRIORS)
    parser.add_argument("--only", nargs="+", help="run the problems whose names hold such a text")
    parser.add_argument(
        "--chains", type=int, default=4, help="fewer save time, and each is as long as by default"
    )
    parser.add_argument("--release-1", type=Path, help="a checkout of release 1 to compare with")
    parser.add_argument(
        "--keep", type=Path, help="a folder that keeps release 1's slow runs for the next command"
    )
    parser.add_argument("--as-json", action="store_true", help="internal: what that checkout runs")
    flags = parser.parse_args()
    warnings.simplefilter("ignore")  # the table says what has not converged
    if flags.as_json:
        print(json.dumps(next(measure(flags, flags.priors[0], is_current=False))))
        return

    print(hardware("cpu"))
    header = ["Problem", "CPU seconds", "ESS of mean, std", "Rao-Blackwellised"]
    if flags.release_1:
        header += ["Release 1: seconds", "Its ESS", "Quicker", "Mean's lead", "Std map's lead"]
    for prior in flags.priors:
        title = f"Prior {prior}, {flags.size}×{flags.size}"
        print_table(title, header, table_rows(flags, prior))


if __name__ == "__main__":
    main()

"""How a denoising call's time and memory depend on the image's size, the threads and the prior."""

import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import glmimaging as gi
from benchmarks import common, ours
from benchmarks.record import peak_memory
from benchmarks.worker import ROOT

PRIORS = {
    "tv": "TVPrior",
    "mixture": "GMMGradientPrior",
    "experts": "FieldOfExpertsPrior",
    "patch": "PatchMixturePrior",
}
SMALL = (96, 96)
# Without kept draws memory does not grow with their number, so a few show the peak.
FEW_DRAWS = {"n_samples": 16, "burn_in": 4}


class Call(NamedTuple):
    seconds: float
    pixels: int
    draws: int
    sweeps: int  # of all chains together
    peak_bytes: int
    peak_gpu_bytes: int

    @property
    def per_draw(self) -> float:
        return 1e9 * self.seconds / (self.pixels * self.draws)

    @property
    def per_sweep(self) -> float:
        return 1e9 * self.seconds / (self.pixels * self.sweeps)


def time_call(shape: list[int], prior: str, device: str, seconds: float, **options: Any) -> Call:
    """The median of as many calls as fit into `seconds`, each with its own seed."""
    problem = gi.DenoisingProblem(sigma=common.SIGMA, prior=getattr(gi, PRIORS[prior])())

    def call(y: Any, seed: int, **options: Any) -> Call:
        started = time.perf_counter()
        post = problem.posterior_samples(
            y, seed=seed, keep_samples=False, progress=False, **options
        )
        pixels, report = ours.on_host(post.std).size, post.diagnostics
        duration = time.perf_counter() - started
        sweeps = report.chains * report.burn_in + report.thin * len(post)
        return Call(duration, pixels, len(post), sweeps, *peak_memory())

    def observe(shape: tuple[int, ...]) -> Any:
        return ours.on_device(problem.simulate(common.photograph(shape), seed=0), device)

    with warnings.catch_warnings(action="ignore"):
        call(observe(SMALL), 0, **FEW_DRAWS)  # compiles or loads the kernels
        y, calls = observe(tuple(shape)), []
        while not calls or sum(c.seconds for c in calls) < seconds:
            calls.append(call(y, len(calls), **options))
    return statistics.median_low(calls)


def time_apart(threads: int, **arguments: Any) -> Call:
    """`time_call` in a fresh process, whose peak memory is its own."""
    limits = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
    command = [sys.executable, "-m", "benchmarks.scaling", "--one-call", json.dumps(arguments)]
    output = subprocess.check_output(command, cwd=ROOT, env=os.environ | limits, text=True)
    return Call(*json.loads(output.splitlines()[-1]))


def thread_row(measure: Callable[[int], Call], threads: int, rounds: int) -> list[object]:
    """A shared machine's speed drifts, so take turns and compare within each round.

    Separate one-thread processes, run side by side, show the most that the cores can give.
    """
    times = []
    for _ in range(rounds):
        alone, threaded = measure(1).seconds, measure(threads).seconds
        with ThreadPoolExecutor(threads) as pool:
            rate = sum(1 / call.seconds for call in pool.map(measure, [1] * threads))
        times.append((alone, threaded, alone / threaded, alone * rate))
    alone, threaded, speed_up, limit = np.median(times, axis=0)
    least, most = np.sort(times, axis=0)[[0, -1], 2]
    spread = f"{least:.2f} to {most:.2f}"
    return [f"{alone:.3g}", f"{threaded:.3g}", f"{speed_up:.2f}×", spread, f"{limit:.2f}×"]


def main(argv: list[str] | None = None) -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--prior", choices=PRIORS, default="tv", help="for sizes and threads")
    parser.add_argument("--medium", type=int, nargs=2, default=(256, 256), metavar=("H", "W"))
    parser.add_argument("--large", type=int, nargs=2, default=(1024, 1024), metavar=("H", "W"))
    parser.add_argument("--huge", type=int, nargs=2, default=(3000, 4000), metavar=("H", "W"))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=5, help="of comparing threads")
    parser.add_argument("--seconds", type=float, default=3.0, help="to repeat short calls for")
    parser.add_argument("--one-call", type=json.loads, help="internal: what a child process times")
    arguments = parser.parse_args(argv)
    if arguments.one_call:
        print(json.dumps(time_call(**arguments.one_call)))
        return

    def measure(shape: tuple[int, int], threads: int = arguments.threads, **more: Any) -> Call:
        shared = {name: getattr(arguments, name) for name in ("prior", "device", "seconds")}
        return time_apart(threads, shape=shape, **shared | more)

    calls = {SMALL: measure(SMALL), tuple(arguments.large): measure(arguments.large)}

    def size_row(name: str, call: Call) -> list[object]:
        return [
            name,
            call.draws,
            call.sweeps,
            f"{call.seconds:.3g}",
            f"{call.per_draw:.1f}",
            f"{call.per_draw / calls[SMALL].per_draw:.2f}×",
            f"{call.per_sweep:.1f}",
            common.memory_text(call.peak_bytes, call.peak_gpu_bytes),
        ]

    def size_rows() -> Iterator[list[object]]:
        for shape, call in calls.items():
            yield size_row(label(shape), call)
        huge = measure(arguments.huge, moments="rao-blackwell", **FEW_DRAWS)
        yield size_row(f"{label(arguments.huge)}, cut short", huge)

    def thread_rows() -> Iterator[list[object]]:
        for shape in sorted({*calls, tuple(arguments.medium)}):
            row = thread_row(partial(measure, shape), arguments.threads, arguments.rounds)
            yield [label(shape), *row]

    def prior_rows() -> Iterator[list[object]]:
        by_prior = {prior: measure(SMALL, prior=prior) for prior in PRIORS}
        for prior, call in by_prior.items():
            cost = call.seconds / by_prior["mixture"].seconds
            yield [PRIORS[prior], call.sweeps, f"{call.seconds:.3g}", f"{cost:.2f}×"]

    print(common.hardware(arguments.device))
    setting = f"{PRIORS[arguments.prior]}, keep_samples=False"
    header = ["Image", "Draws", "Sweeps", "Seconds", "ns a pixel and draw", "Against 96×96"]
    header += ["ns a pixel and sweep", "Peak MiB"]
    common.print_table(f"Size: {setting}, {arguments.threads} threads", header, size_rows())
    if arguments.device == "cpu":
        header = ["Image", "Seconds, 1 thread", f"{arguments.threads} threads", "Speed-up"]
        header += ["Its range", "Of separate processes"]
        common.print_table(f"Threads: {setting}", header, thread_rows())
    header = ["Prior", "Sweeps", "Seconds", "Against the mixture"]
    common.print_table("Priors: a call on 96×96", header, prior_rows())


def label(shape: tuple[int, int]) -> str:
    return f"{shape[0]}×{shape[1]}"


if __name__ == "__main__":
    main()

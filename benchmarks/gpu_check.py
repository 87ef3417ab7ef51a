"""Checks and times the Triton kernels on this machine, and prints one table for a report.

It needs no network. Every step runs in a process of its own, and is stopped when its time is up.
"""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from benchmarks import common, sweeps
from benchmarks.worker import ROOT
from glmimaging.samplers.selection import triton_obstacle

SECONDS_FOR_CHECKS, SECONDS_IN_ALL = 270, 460
MOST_TEST_PROCESSES = 8
TESTS = ["tests/triton", "tests/correctness", "--ignore=tests/triton/test_compile.py"]
HEADER = "Step", "Outcome", "Triton, ms", "Two CPU cores", 'backend="torch"', "Paper's algorithm"


class Step(NamedTuple):
    status: int | None  # None if its time ran out
    output: str

    @property
    def outcome(self) -> str:
        if self.status is None:
            return "OUT OF TIME"
        last_line = self.output.strip().rpartition("\n")[2].replace("|", "/")
        return last_line if self.status == 0 else f"FAILED: {last_line}"


def run(arguments: list[str], deadline: float, **variables: str) -> Step:
    try:
        done = subprocess.run(
            [sys.executable, "-m", *arguments],
            cwd=ROOT,
            env=os.environ | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=max(0, deadline - time.monotonic()),
        )
    except subprocess.TimeoutExpired as late:
        return Step(None, (late.output or b"").decode(errors="replace"))
    return Step(done.returncode, done.stdout.decode(errors="replace"))


def run_steps(flags: argparse.Namespace) -> dict[str, Step]:
    """The checks run side by side. Whatever is timed on the GPU has it to itself."""
    started = time.monotonic()
    checks_end, end = started + SECONDS_FOR_CHECKS, started + SECONDS_IN_ALL
    tests = ["pytest", "-q", "-m", "triton", "-p", "no:cacheprovider", *flags.tests]
    processes = min(MOST_TEST_PROCESSES, (os.cpu_count() or 1) - 2)
    if processes > 1 and importlib.util.find_spec("xdist"):
        tests += ["--numprocesses", str(processes)]
    timing = ["benchmarks.sweeps", f"--device={flags.device}", f"--size={flags.size}"]
    timing += [f"--seconds={flags.seconds}", "--cases", *flags.cases, "--sampler"]
    with ThreadPoolExecutor() as pool:
        started_steps = {
            "doctor": pool.submit(run, ["glmimaging", "doctor", *flags.doctor], checks_end),
            "tests": pool.submit(run, tests, checks_end, OMP_NUM_THREADS="1"),
            "cpu": pool.submit(run, [*timing, "cpu"], checks_end),
        }
    steps = {name: future.result() for name, future in started_steps.items()}
    return steps | {name: run([*timing, name], end) for name in ("triton", "paper", "torch")}


def table_rows(steps: dict[str, Step], cases: list[str]) -> list[list[str]]:
    rows = [[name, steps[name].outcome, "", "", "", ""] for name in ("doctor", "tests")]
    samplers = "triton", "cpu", "torch", "paper"
    timings = {
        name: dict(json.loads(line) for line in steps[name].output.splitlines() if line[:2] == '["')
        for name in samplers
    }
    for case in cases:
        own, *others = (timings[name].get(case) for name in samplers)
        due = (name for name in samplers if name != "paper" or case in sweeps.OF_TEXTBOOK)
        missing = [f"{name}: {steps[name].outcome}" for name in due if case not in timings[name]]
        cells = [_with_lead(seconds, own) for seconds in others]
        rows.append([case, "; ".join(missing) or "timed", _with_lead(own, None), *cells])
    return rows


def _with_lead(seconds: float | None, of_triton: float | None) -> str:
    if seconds is None:
        return ""
    return f"{1e3 * seconds:,.2f}" + (f" ({seconds / of_triton:.1f}×)" if of_triton else "")


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda", help="cpu needs TRITON_INTERPRET=1")
    parser.add_argument("--size", type=int, default=1024, help="the side of the timed images")
    parser.add_argument("--seconds", type=float, default=1.0, help="for each timing")
    parser.add_argument("--cases", nargs="+", choices=sweeps.CASES, default=list(sweeps.CASES))
    parser.add_argument("--tests", nargs="+", default=TESTS, help="pytest's arguments")
    parser.add_argument("--doctor", type=str.split, default=[], help="the doctor's arguments")
    parser.add_argument("--out", type=Path, default=Path("out/gpu-check"), help="a folder")
    flags = parser.parse_args(argv)
    if obstacle := triton_obstacle(flags.device):
        parser.exit(1, f"The Triton kernels cannot run: {obstacle}.\n")

    print(f"This takes at most eight minutes. Logs go to {flags.out}.", file=sys.stderr)
    flags.out.mkdir(parents=True, exist_ok=True)
    steps = run_steps(flags)
    for name, step in steps.items():
        (flags.out / f"{name}.log").write_text(step.output)
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("torch", "triton"))
    title = f"{common.hardware(flags.device)}; {versions}"
    lines = [
        *common.table_lines(title, HEADER, table_rows(steps, flags.cases)),
        f"\nMilliseconds for a sweep of {sweeps.CHAINS} chains at {flags.size}×{flags.size} on the "
        f"device {flags.device}, and in brackets how many times quicker Triton is.\n",
    ]
    (flags.out / "report.md").write_text("\n".join(lines), encoding="utf-8")
    print(*lines, sep="\n")
    return int(any(step.status != 0 for step in steps.values()))


if __name__ == "__main__":
    sys.exit(main())

"""Scans deepinv's settings. Longer steps give it more ESS per second, and a more biased std."""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import common, contenders, ours
from benchmarks.scores import MOST_BIAS, Score
from benchmarks.worker import ROOT

WIDTHS = 0.002, 0.005, 0.01


def rows(case: str, arguments: argparse.Namespace) -> Iterator[list[str]]:
    posterior = common.make_posterior(case, common.photograph())
    mean, std, _ = ours.exact_moments(posterior, arguments.exact_draws, arguments.device)
    python = contenders.BEST_PEERS[case].python(arguments.peers).absolute()
    with tempfile.TemporaryDirectory() as folder:
        posterior.save(Path(folder, "posterior.npz"))
        np.save(Path(folder, "exact.npy"), [mean, std])
        command = [python, "-m", "benchmarks.peer_search", folder, str(arguments.seconds)]
        command += map(str, arguments.widths)
        lines = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    for settings, figures in map(json.loads, lines):
        score = Score(*figures)
        yield [
            contenders.sk_rock(**settings).name,
            *(f"{speed:,.0f}" for speed in score[:2]),
            f"{score.std_bias:+.1%}",
            "yes" if abs(score.std_bias) <= MOST_BIAS else "no",
        ]


def main(argv: list[str] | None = None) -> None:
    parser = common.make_parser(__doc__)
    contenders.add_flags(parser, seconds=1.5)
    cases = list(contenders.BEST_PEERS)
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    parser.add_argument(
        "--widths", nargs="+", type=float, default=WIDTHS, help="of Huber's function"
    )
    arguments = parser.parse_args(argv)
    contenders.require_environments(parser, arguments.peers, list(contenders.BEST_PEERS.values()))
    print(common.hardware(arguments.device))
    header = ["Sampler", "Mean: ESS/s", "Std map: ESS/s", "Std bias", "Allowed"]
    for case in arguments.cases:
        common.print_table(f"{common.CASES[case]}, one thread", header, rows(case, arguments))


if __name__ == "__main__":
    main()

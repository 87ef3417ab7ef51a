"""Scans the peers' settings. Longer steps give them more ESS per second, and a more biased std."""

import argparse
from collections.abc import Iterator

from benchmarks import common, contenders, ours, scores
from benchmarks.contenders import sk_rock, ula

MOST_BIAS = 0.015
# Smoothing widens the std and long steps narrow it, so the best settings balance the two.
CANDIDATES = [
    ula(0.01, 1),
    *(sk_rock(0.002, stages, 1) for stages in (5, 7)),
    *(sk_rock(width, stages, 1) for width in (0.005, 0.01) for stages in (3, 4, 5)),
    *(sk_rock(0.02, stages, 1) for stages in (3, 4)),
]


def rows(case: str, arguments: argparse.Namespace) -> Iterator[list[str]]:
    posterior = common.make_posterior(case, common.photograph())
    mean, std, _ = ours.exact_moments(posterior, arguments.exact_draws, arguments.device)
    for candidate in CANDIDATES:
        score = scores.score(candidate.run(posterior, arguments), mean, std)
        speeds = (f"{speed:,.0f}" for speed in score[:2])
        allowed = "yes" if abs(score.std_bias) <= MOST_BIAS else "no"
        yield [candidate.name, *speeds, f"{score.std_bias:+.1%}", allowed]


def main(argv: list[str] | None = None) -> None:
    parser = common.make_parser(__doc__)
    contenders.add_flags(parser, seconds=3.0)
    cases = list(contenders.BEST_PEERS)
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    arguments = parser.parse_args(argv)
    contenders.require_environments(parser, arguments.peers, CANDIDATES)
    print(common.hardware(arguments.device))
    header = ["Sampler", "Mean: ESS/s", "Std map: ESS/s", "Std bias", "Allowed"]
    for case in arguments.cases:
        common.print_table(common.CASES[case], header, rows(case, arguments))


if __name__ == "__main__":
    main()

"""Scans the peers' settings. Longer steps give them more ESS per second, and a more biased std."""

from collections.abc import Iterator

from benchmarks import common, contenders, ours, scores
from benchmarks.contenders import sk_rock, ugla, ula

CANDIDATES = [
    *(ula(width, step) for width, step in [(0.005, 1), (0.01, 1), (0.01, 1.5), (0.02, 1)]),
    *(sk_rock(0.002, 5, 1, chains) for chains in (4, 8, 16)),
    *(sk_rock(0.002, 10, step) for step in (0.25, 0.5, 1)),
    *(sk_rock(width, 7, 1) for width in (0.001, 0.002)),
    *(sk_rock(width, stages, 1) for width in (0.005, 0.01) for stages in (3, 4, 5)),
    ugla(1e-5, 50),
    *(ugla(smoothing, iterations) for smoothing in (3e-3, 6e-3) for iterations in (3, 10)),
]


def main(argv: list[str] | None = None) -> None:
    parser = common.make_parser(__doc__)
    contenders.add_flags(parser, seconds=4.0)
    arguments = parser.parse_args(argv)
    contenders.require_environments(parser, arguments.peers)
    posterior = common.make_posterior("tv", common.photograph())
    mean, std, _ = ours.exact_moments(posterior, arguments.exact_draws, arguments.device)

    def rows() -> Iterator[list[str]]:
        for candidate in CANDIDATES:
            score = scores.score(candidate.run(posterior, arguments), mean, std)
            speeds = (f"{speed:,.0f}" for speed in score[:2])
            yield [candidate.name, *speeds, f"{score.std_bias:+.1%}", f"{score.mean_error:.1%}"]

    print(common.hardware(arguments.device))
    header = ["Sampler", "ESS/s", "ESS/s by spread", "Std bias", "Mean error"]
    common.print_table("TV denoising", header, rows())


if __name__ == "__main__":
    main()

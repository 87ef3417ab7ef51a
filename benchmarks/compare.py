"""glmimaging beside the textbook baseline, deepinv and CUQIpy, on the same 96×96 posteriors."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks import common, contenders, ours, scores
from benchmarks.contenders import Contender
from benchmarks.record import Record

HEADER = (
    *("Sampler", "Seconds", "Mean: ESS/s", "Lead", "Std map: ESS/s", "Lead"),
    *("Std bias", "Std error", "Mean error", "Peak MiB"),
)
TEXTBOOK_BURN_IN = {"tv": 12, "mixture": 36, "dct": 12}  # what the driver finds for solves


def line_up(case: str, arguments: argparse.Namespace) -> list[Contender]:
    chosen = [contenders.AVERAGED, contenders.PLAIN_DRAWS]
    if case in TEXTBOOK_BURN_IN and (arguments.all_samplers or arguments.baseline_only):
        chosen.append(contenders.textbook(TEXTBOOK_BURN_IN[case]))
    if case in contenders.BEST_PEERS and not arguments.baseline_only:
        chosen.append(contenders.BEST_PEERS[case])
    if case == "tv" and arguments.all_samplers:
        chosen += contenders.OTHERS_IN_DENOISING
    return chosen


def table_row(name: str, record: Record, score: scores.Score, default: scores.Score) -> list[str]:
    speeds = zip(score[:2], default[:2], strict=True)
    return [
        name,
        f"{record.seconds:.1f}",
        *(text for own, best in speeds for text in (f"{own:,.0f}", f"{best / own:.1f}×")),
        f"{score.std_bias:+.1%}",
        f"{score.std_error:.1%}",
        f"{score.mean_error:.1%}",
        common.memory_text(record.peak_bytes, record.peak_gpu_bytes),
    ]


def plot_errors(records: dict[str, Record], mean: np.ndarray, std: np.ndarray, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5.5), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    for name, record in records.items():
        style = {"marker": "o", "markersize": 3, "linewidth": 2.5 if "Blackwell" in name else 1.2}
        times = record.early_seconds
        left.loglog(times, scores.error(record.early_means, mean, std), label=name, **style)
        right.loglog(times, scores.error(record.early_stds, std, std), **style)
    left.set(title="Posterior mean", ylabel="RMS error / posterior std")
    right.set(title="Posterior std")
    for axes in (left, right):
        axes.set(xlabel="Seconds, burn-in included")
        axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)


def compare(case: str, image: np.ndarray, arguments: argparse.Namespace) -> None:
    posterior = common.make_posterior(case, image)
    mean, std, own_error = ours.exact_moments(posterior, arguments.exact_draws, arguments.device)
    records = {c.name: c.run(posterior, arguments) for c in line_up(case, arguments)}
    scored = {name: scores.score(record, mean, std) for name, record in records.items()}
    default = scored[contenders.AVERAGED.name]
    rows = (table_row(name, records[name], scored[name], default) for name in records)
    common.print_table(common.CASES[case], HEADER, rows)
    calls = records[contenders.PLAIN_DRAWS.name]
    figure = arguments.out / f"error_against_time_{case}.png"
    plot_errors(records, mean, std, figure)
    print(
        f"\nA call takes {1e3 * calls.seconds / len(calls.means):.0f} ms. The exact run "
        f"has {arguments.exact_draws:,} draws, a mean std of {std.mean():.4f} and a std error of "
        f"{own_error:.1%} of its own. Figure: {figure}",
        flush=True,
    )


def main(argv: list[str] | None = None) -> None:
    parser = common.make_parser(__doc__)
    contenders.add_flags(parser, seconds=6.0)
    parser.add_argument(
        "--cases", nargs="+", choices=common.CASES, default=list(contenders.BEST_PEERS)
    )
    parser.add_argument("--all-samplers", action="store_true", help="also the slower ones")
    parser.add_argument("--baseline-only", action="store_true", help="run no other sampler")
    parser.add_argument("--bsds500", type=Path, help="use the first crop from this folder")
    parser.add_argument("--out", type=Path, default=Path("out"), help="folder for the figures")
    arguments = parser.parse_args(argv)
    for case in arguments.cases:
        contenders.require_environments(parser, arguments.peers, line_up(case, arguments))

    image = common.photograph()
    if arguments.bsds500:
        from glmimaging.datasets import load_bsds500

        image = load_bsds500(arguments.bsds500, "crops")[0]
    print(common.hardware(arguments.device))
    for case in arguments.cases:
        compare(case, image, arguments)


if __name__ == "__main__":
    main()

"""What the recipes of the paper's sampling experiments share: measurements and output."""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from paper_models import Marginal

import glmimaging as gi
from glmimaging.diagnostics import efficiency, wasserstein1

COLOURS = {"Gibbs": "#0072b2", "MALA": "#d55e00"}
SEGMENT_VALUES = 2**23


def arguments(description: str, name: str, **sizes: tuple[Any, Any]) -> argparse.Namespace:
    """Each of `sizes` becomes a flag, with one default for a quick run and one for --full."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("out", name), help="default: %(default)s")
    parser.add_argument("--full", action="store_true", help="run at the paper's size")
    for size, (quick, full) in sizes.items():
        parser.add_argument(
            "--" + size.replace("_", "-"),
            type=int,
            nargs="+" if isinstance(quick, list) else None,
            help=f"default: {quick}, or {full} with --full",
        )
    options = parser.parse_args()
    for size, (quick, full) in sizes.items():
        if getattr(options, size) is None:
            setattr(options, size, full if options.full else quick)
    options.out.mkdir(parents=True, exist_ok=True)
    # These experiments look at chains before they have converged.
    warnings.simplefilter("ignore", gi.ConvergenceWarning)
    return options


def spaced_iterations(last: int, every_up_to: int = 1) -> np.ndarray:
    first = np.arange(1, min(every_up_to, last) + 1)
    return np.union1d(first, np.geomspace(1, last, 30).round().astype(int))


def snapshots(
    model: gi.ProductOfExperts, start: np.ndarray, iterations: np.ndarray, **method: Any
) -> Iterator[np.ndarray]:
    """The states of all chains after each of `iterations`."""
    x, done = start, 0
    for iteration in iterations:
        skipped = iteration - done - 1
        x = gi.sample(model, len(x), start=x, burn_in=skipped, seed=iteration, **method).samples
        done = iteration
        yield x


def series(
    model: gi.ProductOfExperts,
    start: np.ndarray,
    length: int,
    statistics: Callable[[np.ndarray], np.ndarray],
    **method: Any,
) -> np.ndarray:
    """The statistics of every draw, as (chains, length, statistics), in bounded memory."""
    x, parts, step = start, [], max(1, SEGMENT_VALUES // start.size)
    for done in range(0, length, step):
        count = len(x) * min(step, length - done)
        draws = gi.sample(model, count, start=x, burn_in=0, seed=10**9 + done, **method).samples
        draws = draws.reshape(len(x), -1, *model.shape)
        x = draws[:, -1]
        parts.append(statistics(draws))
    return np.concatenate(parts, axis=1)


def tuned_mala(model: gi.ProductOfExperts, start: np.ndarray, burn_in: int) -> dict[str, Any]:
    """MALA with the step that it adapts to, for runs that then keep it fixed."""
    tuning = gi.sample(model, len(start), start=start, method="mala", burn_in=burn_in, seed=0)
    return {"method": "mala", "step_size": tuning.settings["step_size"]}


def distances(states: Iterable[np.ndarray], marginals: list[Marginal]) -> np.ndarray:
    """Wasserstein-1 to each exact marginal, as (marginals, snapshots)."""
    return np.transpose([[wasserstein1(x @ m.row, m.law) for m in marginals] for x in states])


def noise_floor(law: Any, count: int, repeats: int) -> tuple[float, float]:
    """The mean and the 95th percentile of the distance that `count` exact draws have."""
    exact = [wasserstein1(law.rvs(size=count, random_state=s), law) for s in range(repeats)]
    return float(np.mean(exact)), float(np.quantile(exact, 0.95))


def arrival(iterations: np.ndarray, distance: np.ndarray, floor: float) -> str:
    """The first of the iterations at which the distance is at the noise floor."""
    reached = iterations[distance <= floor]
    return str(reached[0]) if len(reached) else f">{iterations[-1]}"


def gamma(values: np.ndarray) -> str:
    return f"{np.mean([efficiency(chain[None]) for chain in values]):.3f}"


class Results:
    """Tables that share their rows and columns with a grid of plots."""

    def __init__(self) -> None:
        self.tables: dict[str, dict[tuple[str, str], str]] = defaultdict(dict)
        self.curves: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
        self.floors: dict[tuple[str, str], float] = {}

    def save(self, folder: Path, x_label: str = "iteration") -> None:
        rows, columns = (list(dict.fromkeys(names)) for names in zip(*self.curves, strict=True))
        lines = []
        for title, cells in self.tables.items():
            lines += [f"## {title}", "", _line("", columns), _line("---", ["--:"] * len(columns))]
            lines += [_line(row, [cells[row, column] for column in columns]) for row in rows]
            lines.append("")
        (folder / "tables.md").write_text("\n".join(lines), encoding="utf-8")

        figure = Figure((3 * len(columns), 0.6 + 1.9 * len(rows)), layout="constrained")
        grid = figure.subplots(len(rows), len(columns), squeeze=False)
        for (row, column), curves in self.curves.items():
            axes = grid[rows.index(row), columns.index(column)]
            for name, (x, y) in curves.items():
                axes.loglog(x, y, color=COLOURS[name], label=name)
            axes.axhline(self.floors[row, column], color="0.3", ls=":", label="exact draws, 95%")
            axes.set_title(f"{row}: {column}", fontsize="medium")
            axes.tick_params(which="minor", labelleft=False, labelbottom=False)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
        figure.supxlabel(x_label)
        figure.supylabel("Wasserstein-1 distance")
        figure.savefig(folder / "distances.png", dpi=110)
        print(f"Wrote tables.md and distances.png to {folder}")


def _line(first: str, cells: list[str]) -> str:
    return f"| {' | '.join([first, *cells])} |"

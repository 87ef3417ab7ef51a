"""What the two BSDS500 recipes share: the paper's posterior experiment on 256 crops.

Each prior is one batch, so an interrupted recipe goes on where it stopped.
"""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile
from matplotlib.figure import Figure

import glmimaging as gi
from glmimaging.datasets import load_bsds500

SIGMA = 0.1
CROPS_SHOWN = 4
PAPER_PRIORS = {
    "paper-gaussian": gi.GaussianGradientPrior(scale=0.1095, boundary="circular"),
    "paper-student-t": gi.StudentTGradientPrior(df=6, scale=0.0762, boundary="circular"),
    "paper-laplace": gi.TVPrior(scale=0.0794, boundary="circular"),
}

Measure = Callable[[np.ndarray, int], dict[str, np.ndarray]]
"""From a crop and a seed to "data", "naive" and the arrays of any further flag, by its name."""
Scores = dict[str, np.ndarray]
Inputs = tuple[list[Path], dict[str, Path]]
"""The files of the data, and the folder for each further option."""


def run(command: str, measure: Measure, description: str) -> None:
    """Restore the crops by `command` with each prior, and compare the priors."""
    arguments = parse_arguments(command, description)
    out = arguments.out
    crops = load_bsds500(arguments.bsds500, "crops", download=arguments.download)[: arguments.crops]
    cases = [measure(crop, seed) | {"ground-truth": crop} for seed, crop in enumerate(crops)]
    inputs = save_inputs(cases, out / "inputs")
    scores = {
        Path(prior).stem: restore(command, inputs, prior, arguments) for prior in arguments.priors
    }
    table = psnr_table(scores)
    print(f"\n{len(crops)} crops, sigma = {SIGMA}\n\n{table}")
    (out / "table.md").write_text(table, encoding="utf-8")
    box_plot(scores).savefig(out / "gains.png", dpi=200)
    uncertainty_maps(cases[:CROPS_SHOWN], list(scores), out).savefig(out / "maps.png", dpi=200)
    print(f"Wrote table.md, gains.png and maps.png to {out}")


def parse_arguments(command: str, description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    folder = os.environ.get("GLMIMAGING_BSDS500", "data/bsds500")
    add("--bsds500", default=folder, help="folder of the images (default: %(default)s)")
    add("--download", action="store_true", help="fetch the images if they are not there")
    add(
        "--priors",
        nargs="+",
        default=[*PAPER_PRIORS, "gmm", "foe"],
        help="of the default ones, any other name that --prior takes, or prior files "
        "(default: %(default)s)",
    )
    add("--crops", type=int, default=256, help="use only the first so many")
    add("--samples", type=int, default=256, help="draws for each crop")
    add("--scheduler", help="address of a Dask scheduler")
    add("--force", action="store_true", help="run finished crops again")
    add("--out", type=Path, default=Path("out", f"{command}-bsds500"))
    return parser.parse_args()


def save_inputs(cases: list[dict[str, np.ndarray]], folder: Path) -> Inputs:
    """Write a folder for each kind of array."""
    kinds = [kind for kind in cases[0] if kind != "naive"]
    for kind in kinds:
        (folder / kind).mkdir(parents=True, exist_ok=True)
        for index, case in enumerate(cases):
            np.save(folder / kind / f"{index:03}.npy", case[kind])
    files = [folder / "data" / f"{index:03}.npy" for index in range(len(cases))]
    return files, {kind.replace("-", "_"): folder / kind for kind in kinds if kind != "data"}


def restore(command: str, inputs: Inputs, prior: str, arguments: argparse.Namespace) -> Scores:
    files, companions = inputs
    rows = gi.restore_batch(
        files,
        command,
        out=arguments.out / Path(prior).stem,
        sigma=SIGMA,
        data_range=1,
        prior=PAPER_PRIORS.get(prior, prior),
        report="json",
        on_row=lambda row, number, count: print(f"{prior}: {number} of {count} {row['status']}"),
        **{name: getattr(arguments, name) for name in ("samples", "scheduler", "force")},
        **companions,
    )
    for row in (row for row in rows if row["status"] == "failed"):
        raise SystemExit(f"{row['file']}: {row['message']}")
    keys = "psnr", "gain", "coverage_90", "converged"
    return {key: np.array([row[key] for row in rows], float) for key in keys}


def psnr_table(scores: dict[str, Scores]) -> str:
    lines = [
        "| Prior | PSNR (dB) | Mean gain | Least gain | Improved | 90% coverage | Converged |",
        "|---|---|---|---|---|---|---|",
    ]
    for prior, score in scores.items():
        gain = score["gain"]
        lines.append(
            f"| {prior} | {score['psnr'].mean():.2f} | {gain.mean():.2f} | {gain.min():.2f} "
            f"| {np.mean(gain > 0):.1%} | {score['coverage_90'].mean():.1%} "
            f"| {score['converged'].mean():.1%} |"
        )
    return "\n".join(lines) + "\n"


def as_text(label: str) -> str:
    return label.replace("$", r"\$")


def box_plot(scores: dict[str, Scores]) -> Figure:
    figure = Figure(figsize=(1.5 + 1.3 * len(scores), 4), layout="constrained")
    axes = figure.subplots()
    axes.boxplot([score["gain"] for score in scores.values()], showmeans=True)
    axes.set_xticks(range(1, len(scores) + 1), map(as_text, scores))
    axes.axhline(0, color="grey", linewidth=0.8)
    axes.set_ylabel("PSNR gain of the posterior mean (dB)")
    return figure


def uncertainty_maps(cases: list[dict[str, np.ndarray]], priors: list[str], out: Path) -> Figure:
    """Two rows for each crop: the truth and the means, then the naive estimate and the stds."""

    def read(name: str, index: int) -> list[np.ndarray]:
        return [tifffile.imread(out / prior / f"{index:03}" / f"{name}.tif") for prior in priors]

    figure = Figure(figsize=(1.6 * len(priors) + 2.6, 3.4 * len(cases)), layout="constrained")
    grid = figure.subplots(2 * len(cases), 1 + len(priors), subplot_kw={"xticks": [], "yticks": []})
    for index, case in enumerate(cases):
        top, bottom = grid[2 * index], grid[2 * index + 1]
        pictures = [case["naive"], case["ground-truth"], *read("mean", index)]
        for axes, picture in zip([bottom[0], *top], pictures, strict=True):
            axes.imshow(picture, cmap="gray", vmin=0, vmax=1)
        stds = read("std", index)
        for axes, std in zip(bottom[1:], stds, strict=True):
            shown = axes.imshow(std, cmap="magma", vmin=0, vmax=np.max(stds))
        figure.colorbar(shown, ax=bottom[-1], label="std")
        top[0].set_ylabel("ground truth")
        bottom[0].set_ylabel("without a prior")
    for axes, prior in zip(grid[0, 1:], priors, strict=True):
        axes.set_title(as_text(prior), fontsize="medium")
    return figure

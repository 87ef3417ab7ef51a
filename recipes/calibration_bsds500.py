"""Gain, coverage, convergence and cost of default calls on crops of BSDS500.

The crops, noise and seeds are those of denoise_bsds500.py and dct_inpaint_bsds500.py. Each crop's
scores are saved as they come, so an interrupted run goes on where it stopped.
"""

import argparse
import os
import time
import warnings
from functools import partial
from pathlib import Path

import dct_inpaint_bsds500
import denoise_bsds500
import numpy as np
from bsds500_experiment import SIGMA, as_text
from matplotlib.figure import Figure
from saved_scores import PRIORS, Scores, saved_scores

import glmimaging as gi
from glmimaging.datasets import load_bsds500

MEASURE = {"denoise": denoise_bsds500.measure, "dct-inpaint": dct_inpaint_bsds500.measure}
LEVELS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99]
WORST_SHARE = 0.05


def score(problem_name: str, crops: list[np.ndarray], prior: gi.Prior, index: int) -> dict:
    crop = crops[index]
    case = MEASURE[problem_name](crop, index)
    problem: gi.Problem = gi.DenoisingProblem(sigma=SIGMA, prior=prior)
    if "mask" in case:
        problem = gi.DCTInpaintingProblem(mask=case["mask"], sigma=SIGMA, prior=prior)
    started = time.process_time()
    with warnings.catch_warnings(action="ignore", category=gi.ConvergenceWarning):
        post = problem.posterior_samples(case["data"], seed=0, progress=False)
    return {
        "seconds": time.process_time() - started,
        "gain": post.psnr(crop) + 10 * float(np.log10(np.mean((case["naive"] - crop) ** 2))),
        "coverage": gi.diagnostics.coverage(post.samples, crop, LEVELS).tolist(),
        "converged": post.diagnostics.converged,
    }


def table(scores: dict[str, Scores]) -> str:
    lines = [
        "| Prior | Mean gain | Least gain | 50% | 90% | 99% | 90%, worst crops | Converged "
        "| Median CPU s |",
        "|---|---|---|---|---|---|---|---|---|",
    ]
    for name, of in scores.items():
        at = dict(zip(LEVELS, of["coverage"].T, strict=True))
        worst = np.sort(at[0.9])[: max(1, round(WORST_SHARE * len(at[0.9])))]
        shares = [at[0.5], at[0.9], at[0.99], worst, of["converged"]]
        lines.append(
            f"| {name} | {of['gain'].mean():.2f} | {of['gain'].min():.2f} | "
            + " | ".join(f"{share.mean():.1%}" for share in shares)
            + f" | {np.median(of['seconds']):.2f} |"
        )
    return "\n".join(lines) + "\n"


def calibration_curve(scores: dict[str, Scores]) -> Figure:
    figure = Figure(figsize=(4.5, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="grey", linewidth=0.8)
    for name, of in scores.items():
        (line,) = axes.plot(LEVELS, of["coverage"].mean(axis=0), marker=".", label=as_text(name))
        low, high = np.quantile(of["coverage"], [0.05, 0.95], axis=0)
        axes.fill_between(LEVELS, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
    axes.set(xlabel="Level of the interval", ylabel="Share of true pixels inside", aspect=1)
    axes.legend(title="Mean, and 90% of crops")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    folder = os.environ.get("GLMIMAGING_BSDS500", "data/bsds500")
    add("--bsds500", default=folder, help="folder of the images (default: %(default)s)")
    add("--download", action="store_true", help="fetch the images if they are not there")
    add("--problem", choices=MEASURE, default="denoise")
    add("--priors", nargs="+", default=list(PRIORS), help="any of %(default)s, or prior files")
    add("--crops", type=int, default=256, help="use only the first so many")
    add("--out", type=Path, default=Path("out", "calibration-bsds500"))
    arguments = parser.parse_args()

    crops = load_bsds500(arguments.bsds500, "crops", download=arguments.download)[: arguments.crops]
    out = arguments.out / arguments.problem
    score_crop = partial(score, arguments.problem, crops)
    scores = {name: saved_scores(name, score_crop, len(crops), out) for name in arguments.priors}
    print(f"\n{len(crops)} crops, sigma = {SIGMA}\n\n{table(scores)}")
    (out / "table.md").write_text(table(scores), encoding="utf-8")
    calibration_curve(scores).savefig(out / "calibration.png", dpi=200)
    print(f"Wrote table.md and calibration.png to {out}")


if __name__ == "__main__":
    main()

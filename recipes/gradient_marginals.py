"""The differences between neighbours in draws from each prior, against those in BSDS500."""

import argparse
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import glmimaging as gi
from glmimaging.datasets import load_bsds500

PRIORS = {
    "gaussian": gi.GaussianGradientPrior(),
    "tv": gi.TVPrior(),
    "student-t": gi.StudentTGradientPrior(),
    "gmm": gi.GMMGradientPrior(),
    "foe": gi.FieldOfExpertsPrior(),
}
# Three grey levels to a bin, centred on whole levels, so that 8-bit data leaves no comb.
EDGES = (3 * np.arange(-68, 70) - 1.5) / 255
THRESHOLDS = (0.01, 0.03, 0.1, 0.3)


def differences(images: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.diff(x, axis=axis).ravel() for x in images for axis in (0, 1)])


def shares(t: np.ndarray) -> np.ndarray:
    return np.histogram(np.clip(t, EDGES[0] + 1e-6, EDGES[-1] - 1e-6), EDGES)[0] / t.size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    folder = os.environ.get("GLMIMAGING_BSDS500", "data/bsds500")
    add("--bsds500", default=folder, help="folder of the images (default: %(default)s)")
    add("--download", action="store_true", help="fetch the images if they are not there")
    add("--priors", nargs="+", choices=PRIORS, default=list(PRIORS))
    add("--size", type=int, default=64, help="of the square draws")
    add("--samples", type=int, default=256, help="draws from each prior")
    add("--out", type=Path, default=Path("out", "gradient-marginals.png"))
    arguments = parser.parse_args()

    natural = differences(load_bsds500(arguments.bsds500, "test", download=arguments.download))
    sources = {"BSDS500 test": natural}
    for name in arguments.priors:
        draws = PRIORS[name].sample((arguments.size,) * 2, arguments.samples, seed=0)
        sources[name] = differences(draws.samples)

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes, reference = figure.subplots(), shares(natural)
    above = " | ".join(f"Above {threshold}" for threshold in THRESHOLDS)
    print(f"| Source | {above} | Total variation distance |\n" + "|---" * 6 + "|")
    for name, t in sources.items():
        histogram = shares(t)
        tails = " | ".join(f"{np.mean(np.abs(t) > threshold):.2%}" for threshold in THRESHOLDS)
        print(f"| {name} | {tails} | {np.abs(histogram - reference).sum() / 2:.3f} |")
        style = {"color": "black", "linewidth": 2} if t is natural else {}
        axes.stairs((histogram / np.diff(EDGES))[1:-1], EDGES[1:-1], label=name, **style)
    axes.set(xlabel="Difference between neighbours", ylabel="Density", yscale="log")
    axes.set_ylim(bottom=1e-3)
    axes.legend()
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out, dpi=110)
    print(f"Wrote {arguments.out}")


if __name__ == "__main__":
    main()

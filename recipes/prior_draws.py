"""A picture of what each prior expects: its own draws, given no data at all."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from evaluate_problems import PRIORS
from matplotlib.figure import Figure

import glmimaging as gi

DRAWS = 4  # of each prior


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--priors", nargs="+", choices=PRIORS, default=["patch"])
    add("--size", type=int, default=48)
    add("--burn-in", type=int, default=300)
    add("--out", type=Path, default=Path("out", "prior-draws.png"))
    flags = parser.parse_args()

    warnings.simplefilter("ignore", gi.ConvergenceWarning)  # one draw a chain cannot be checked
    figure = Figure(figsize=(2 * DRAWS, 2.3 * len(flags.priors)), layout="constrained")
    grid = figure.subplots(
        len(flags.priors), DRAWS, squeeze=False, subplot_kw={"xticks": [], "yticks": []}
    )
    for row, name in zip(grid, flags.priors, strict=True):
        shape, options = (flags.size, flags.size), {"chains": DRAWS, "burn_in": flags.burn_in}
        draws = PRIORS[name]().sample(shape, DRAWS, seed=0, progress=False, **options).samples
        for axes, draw in zip(row, draws, strict=True):
            low, high = np.quantile(draw, [0.005, 0.995])
            axes.imshow(draw, cmap="gray", vmin=low, vmax=high)
            axes.set_xlabel(f"black to white: {high - low:.2g}", fontsize="small")
        row[0].set_ylabel(PRIORS[name].__name__, fontsize="medium")
    flags.out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(flags.out, dpi=100)
    print(f"Wrote {flags.out}")


if __name__ == "__main__":
    main()

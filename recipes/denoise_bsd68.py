"""Mean PSNR on the 68 whole images of BSD68, as the denoising literature reports it.

Each image's score is saved as it comes, so an interrupted run goes on where it stopped.
"""

import argparse
import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from saved_scores import PRIORS, saved_scores

import glmimaging as gi
from glmimaging.datasets import load_bsds500


def score(
    images: list[np.ndarray], sigma: float, options: dict, prior: gi.Prior, index: int
) -> dict:
    problem = gi.DenoisingProblem(sigma=sigma / 255, prior=prior)
    noisy = problem.simulate(images[index], seed=index)
    with warnings.catch_warnings(action="ignore", category=gi.ConvergenceWarning):
        post = problem.posterior_samples(
            noisy, seed=0, keep_samples=False, progress=False, **options
        )
    return {"psnr": post.psnr(images[index]), "converged": post.diagnostics.converged}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    folder = os.environ.get("GLMIMAGING_BSDS500", "data/bsds500")
    add("--bsds500", default=folder, help="folder of the images (default: %(default)s)")
    add("--download", action="store_true", help="fetch the images if they are not there")
    add("--grey", type=Path, help="a folder of the literature's grey PNGs, to use instead")
    add(
        "--priors",
        nargs="+",
        default=["gmm", "foe"],
        help=f"{', '.join(PRIORS)}, or prior files",
    )
    add("--sigmas", nargs="+", type=float, default=[15, 25, 50], help="out of 255")
    add("--images", type=int, default=68, help="use only the first so many")
    add("--samples", type=int, default=256, help="draws for each image")
    add("--chains", type=int, help="(default: 4)")
    add("--burn-in", type=int, help="(default: found from the chains)")
    add("--rao-blackwell", action="store_true", help="less Monte Carlo error for short runs")
    add("--out", type=Path, default=Path("out", "bsd68"))
    arguments = parser.parse_args()

    if arguments.grey:
        images = [
            np.asarray(Image.open(file)) / 255 for file in sorted(arguments.grey.glob("*.png"))
        ]
        if not images:
            parser.error(f"{arguments.grey} holds no PNG files")
    else:
        images = load_bsds500(arguments.bsds500, "bsd68", download=arguments.download)
    images = images[: arguments.images]
    options = {
        "n_samples": arguments.samples,
        "chains": arguments.chains,
        "burn_in": arguments.burn_in,
    }
    if arguments.rao_blackwell:
        options["moments"] = "rao-blackwell"
    lines = ["| Prior | sigma | PSNR (dB) | Converged |", "|---|---|---|---|"]
    for name in arguments.priors:
        for sigma in arguments.sigmas:
            settings = ["literature" if arguments.grey else "bsds500", sigma, *options.values()]
            folder = arguments.out / "-".join(map(str, settings))
            of = saved_scores(name, partial(score, images, sigma, options), len(images), folder)
            psnr, converged = of["psnr"].mean(), of["converged"].mean()
            lines.append(f"| {name} | {sigma:g} | {psnr:.2f} | {converged:.0%} |")
    print(f"\n{len(images)} images, {arguments.samples} draws\n", *lines, sep="\n")


if __name__ == "__main__":
    main()

"""Mean PSNR on the 68 whole images of BSD68, as the denoising literature reports it."""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

import glmimaging as gi
from glmimaging.datasets import load_bsds500

PRIORS = {
    "tv": gi.TVPrior(),
    "gmm": gi.GMMGradientPrior(),
    "foe": gi.FieldOfExpertsPrior(),
    "patch": gi.PatchMixturePrior(),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    folder = os.environ.get("GLMIMAGING_BSDS500", "data/bsds500")
    add("--bsds500", default=folder, help="folder of the images (default: %(default)s)")
    add("--download", action="store_true", help="fetch the images if they are not there")
    add("--grey", type=Path, help="a folder of the literature's grey PNGs, to use instead")
    add("--priors", nargs="+", default=["gmm", "foe"], help=f"{', '.join(PRIORS)}, or prior files")
    add("--sigmas", nargs="+", type=float, default=[15, 25, 50], help="out of 255")
    add("--images", type=int, default=68, help="use only the first so many")
    add("--samples", type=int, default=256, help="draws for each image")
    add("--chains", type=int, help="(default: 4)")
    add("--burn-in", type=int, help="(default: found from the chains)")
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
    options = {"chains": arguments.chains, "burn_in": arguments.burn_in, "keep_samples": False}
    print(f"{len(images)} images, {arguments.samples} draws\n")
    print("| Prior | sigma | PSNR (dB) | Converged |\n|---|---|---|---|")
    warnings.simplefilter("ignore", gi.ConvergenceWarning)  # counted in the table instead
    for name in arguments.priors:
        prior = PRIORS[name] if name in PRIORS else gi.load(name)
        for sigma in arguments.sigmas:
            problem, scores = gi.DenoisingProblem(sigma=sigma / 255, prior=prior), []
            for index, image in enumerate(images):
                noisy = problem.simulate(image, seed=index)
                post = problem.posterior_samples(noisy, arguments.samples, seed=0, **options)
                scores.append((post.psnr(image), post.diagnostics.converged))
            psnr, converged = np.mean(scores, axis=0)
            print(f"| {name} | {sigma:g} | {psnr:.2f} | {converged:.0%} |", flush=True)


if __name__ == "__main__":
    main()

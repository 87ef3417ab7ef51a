"""Default denoising calls against BM3D: the PSNR and the processor time, in grey or in colour.

It needs the package bm3d, whose licence is for non-commercial use only.
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from evaluate_problems import PRIORS, centre

import glmimaging as gi
from glmimaging.datasets import load_bsds500


def posterior_mean(prior: gi.Prior | str, y: np.ndarray, sigma: float) -> np.ndarray:
    problem = gi.DenoisingProblem(
        sigma=sigma, prior=prior, channel_axis=-1 if y.ndim == 3 else None
    )
    return problem.posterior_samples(y, seed=0, keep_samples=False, progress=False).mean


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    folder = os.environ.get("GLMIMAGING_BSDS500", "data/bsds500")
    add("--bsds500", default=folder, help="folder of the images (default: %(default)s)")
    add("--split", default="test", choices=["tuning", "test", "bsd68"])
    add("--images", type=int, default=10, help="use only the first so many")
    add("--size", type=int, default=256, help="of the crop from the middle of each")
    add("--sigma", type=float, default=0.1)
    add("--colour", action="store_true")
    add("--priors", nargs="+", choices=[*PRIORS, "auto"], default=["foe", "patch"])
    flags = parser.parse_args()
    import bm3d

    warnings.simplefilter("ignore", gi.ConvergenceWarning)
    images = load_bsds500(flags.bsds500, flags.split, grey=not flags.colour)[: flags.images]
    crops = [centre(image, flags.size) for image in images]
    noisy = [np.random.default_rng(i).normal(crop, flags.sigma) for i, crop in enumerate(crops)]
    priors = {name: name if name == "auto" else PRIORS[name]() for name in flags.priors}
    methods: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
        "BM3D": bm3d.bm3d_rgb if flags.colour else bm3d.bm3d,
        **{name: partial(posterior_mean, prior) for name, prior in priors.items()},
    }
    print("| Method | PSNR (dB) | CPU s for each |\n|---|--:|--:|")
    for name, method in methods.items():
        method(noisy[0][:24, :24], flags.sigma)  # so that no compiling is timed
        started = time.process_time()
        errors = [
            np.mean((method(y, flags.sigma) - x) ** 2) for x, y in zip(crops, noisy, strict=True)
        ]
        seconds = (time.process_time() - started) / len(crops)
        print(f"| {name} | {-10 * np.log10(errors).mean():.2f} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()

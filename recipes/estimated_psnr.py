"""How close the model check's estimated PSNR and error ratio come to the true ones.

It denoises the centres of photographs of BSDS500 with the default call.
"""

import argparse
import os
import warnings

import numpy as np
from model_mistakes import centre

import glmimaging as gi
from glmimaging.datasets import load_bsds500


def compare(x: np.ndarray, sigma: float, is_stated: bool, seed: int) -> list[float] | None:
    """For the PSNR and then the error ratio: the error, and whether the interval holds."""
    y = np.random.default_rng(seed).normal(x, sigma)
    problem = gi.DenoisingProblem(sigma=sigma if is_stated else "auto")
    post = problem.posterior_samples(y, seed=seed, progress=False)
    check, psnr = post.check, post.psnr(x)
    if check.psnr is None:
        return None
    ratio = np.sqrt(np.mean((post.mean - x) ** 2) / np.mean(post.std**2))
    return [
        abs(check.psnr - psnr),
        check.psnr_interval[0] <= psnr <= check.psnr_interval[1],
        abs(check.error_ratio - ratio),
        check.error_ratio_interval[0] <= ratio <= check.error_ratio_interval[1],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    folder = os.environ.get("GLMIMAGING_BSDS500")
    parser.add_argument("--bsds500", default=folder, required=not folder, help="the images' folder")
    parser.add_argument("--split", default="test", choices=["train", "tuning", "test"])
    parser.add_argument("--images", type=int, default=64, help="how many (default: 64)")
    parser.add_argument("--size", type=int, default=192, help="their side (default: 192)")
    parser.add_argument("--sigmas", type=float, nargs="+", default=[0.05, 0.1, 0.2])
    parser.add_argument("--infer", action="store_true", help="pass sigma='auto'")
    flags = parser.parse_args()
    photographs = load_bsds500(flags.bsds500, flags.split)[: flags.images]
    warnings.simplefilter("ignore", UserWarning)

    print("| σ | Estimated | PSNR, median error | Interval holds | Ratio, median error | Holds |")
    print("|--:" * 6 + "|")
    for row, sigma in enumerate(flags.sigmas):
        runs = [
            compare(centre(photograph, flags.size), sigma, not flags.infer, seed)
            for seed, photograph in enumerate(photographs, row * len(photographs))
        ]
        found = np.reshape([run for run in runs if run is not None], (-1, 4)).T
        print(
            f"| {sigma:g} | {found.shape[1]} of {len(runs)} | {np.median(found[0]):.2f} dB "
            f"| {found[1].mean():.0%} | {np.median(found[2]):.3f} | {found[3].mean():.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()

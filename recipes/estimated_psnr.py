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


def denoising(x: np.ndarray, sigma: float, noise: str, seed: int) -> tuple[gi.Problem, np.ndarray]:
    """The problem and its data. Photon noise has the level `sigma` at mid-grey."""
    rng = np.random.default_rng(seed)
    if noise == "photon":
        gain = 2 * sigma**2
        problem = gi.DenoisingProblem(
            noise=gi.PhotonNoise(gain), prior=gi.GMMGradientPrior(), data_range=1
        )
        return problem, gain * rng.poisson(x / gain)
    options = {"stated": {"sigma": sigma}, "inferred": {"sigma": "auto"}, "auto": {"noise": "auto"}}
    return gi.DenoisingProblem(**options[noise]), rng.normal(x, sigma)


def compare(x: np.ndarray, sigma: float, noise: str, seed: int) -> list[float]:
    """Whether the check passed, then each estimate's error and whether its interval holds."""
    problem, y = denoising(x, sigma, noise, seed)
    post = problem.posterior_samples(y, seed=seed, progress=False)
    check, psnr = post.check, post.psnr(x)
    if check.psnr is None:
        return [check.passed, *[np.nan] * 4]
    ratio = np.sqrt(np.mean((post.mean - x) ** 2) / np.mean(post.std**2))
    return [
        check.passed,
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
    parser.add_argument(
        "--noise", default="stated", choices=["stated", "inferred", "auto", "photon"]
    )
    flags = parser.parse_args()
    photographs = load_bsds500(flags.bsds500, flags.split)[: flags.images]
    warnings.simplefilter("ignore", UserWarning)

    print("| σ | Passed | Estimated | PSNR, median error | Holds | Ratio, median error | Holds |")
    print("|--:" * 7 + "|")
    for row, sigma in enumerate(flags.sigmas):
        runs = [
            compare(centre(photograph, flags.size), sigma, flags.noise, seed)
            for seed, photograph in enumerate(photographs, row * len(photographs))
        ]
        passed, *found = np.transpose(runs)
        found = np.compress(np.isfinite(found[0]), found, axis=1)
        print(
            f"| {sigma:g} | {passed.sum():.0f} of {len(runs)} | {found.shape[1]} "
            f"| {np.median(found[0]):.2f} dB "
            f"| {found[1].mean():.0%} | {np.median(found[2]):.3f} | {found[3].mean():.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()

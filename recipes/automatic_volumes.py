"""Denoise MRI volumes whole and slice by slice, with each shipped gradient prior.

    python recipes/automatic_volumes.py [--all-priors]

The volumes are among those that nibabel ships for its tests. Each is scaled to span 0 to 1 and
stands for the truth. Slices run across the last axis.
"""

import argparse
import warnings
from importlib import resources

import nibabel
import numpy as np

import glmimaging as gi

VOLUMES = {"anatomical.nii": np.s_[...], "example4d.nii.gz": np.s_[36:92, 16:72, :, 0]}
PRIORS = {
    "default": gi.GMMGradientPrior(),
    "tv": gi.TVPrior(),
    "isotropic tv": gi.TVPrior(isotropic=True),
    "student-t": gi.StudentTGradientPrior(),
    "gaussian": gi.GaussianGradientPrior(),
}


def volume(name: str) -> np.ndarray:
    file = resources.files("nibabel") / "tests" / "data" / name
    values = nibabel.load(str(file)).get_fdata()[VOLUMES[name]]
    return (values / np.quantile(values, 0.999)).astype(np.float32)


def scores(problem: gi.Problem, y: np.ndarray, x: np.ndarray, samples: int) -> str:
    post = problem.posterior_samples(gi.Image(y, "ZYX"), samples, seed=0)
    low, high = post.interval(0.9)
    return f"{post.psnr(x):.2f} | {np.mean((low <= x) & (x <= high)):.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all-priors", action="store_true")
    parser.add_argument("--samples", type=int, default=256)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Volume | σ | Prior | Whole, dB | Cover | By slices, dB | Cover |")
    print("|---|--:|---|--:|--:|--:|--:|")
    for name in VOLUMES:
        x = volume(name)
        for sigma in (0.04, 0.1):
            y = gi.DenoisingProblem(sigma=sigma).simulate(x, seed=0)
            for label in PRIORS if options.all_priors else ["default"]:
                problems = (
                    gi.DenoisingProblem(sigma=sigma, prior=PRIORS[label], channel_axis=axis)
                    for axis in (None, -1)
                )
                whole, slices = (scores(each, y, x, options.samples) for each in problems)
                print(f"| {name} | {sigma} | {label} | {whole} | {slices} |", flush=True)


if __name__ == "__main__":
    main()

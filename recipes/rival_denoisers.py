"""The gains of denoisers that give no uncertainty, on the crops and noise of denoise_bsds500.py.

Each rival's setting is the best on crops of the tuning images. It needs the package bm3d, whose
licence is for non-commercial use only.
"""

import argparse
import os
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from bsds500_experiment import SIGMA
from denoise_bsds500 import measure
from evaluate_problems import centre
from skimage import restoration

from glmimaging.datasets import load_bsds500

Denoiser = Callable[[np.ndarray], np.ndarray]


def mean_gain(denoise: Denoiser, crops: Sequence[np.ndarray]) -> float:
    noisy = [measure(crop, seed)["data"] for seed, crop in enumerate(crops)]
    pairs = zip(crops, noisy, strict=True)
    ratios = [np.mean((y - x) ** 2) / np.mean((denoise(y) - x) ** 2) for x, y in pairs]
    return float(10 * np.log10(ratios).mean())


def candidates() -> dict[str, list[Denoiser]]:
    import bm3d

    means = partial(restoration.denoise_nl_means, sigma=SIGMA, patch_size=5, patch_distance=6)
    return {
        "scikit-image's TV": [
            partial(restoration.denoise_tv_chambolle, weight=share * SIGMA)
            for share in np.arange(0.5, 1.3, 0.1)
        ],
        "Non-local means": [partial(means, h=share * SIGMA) for share in np.arange(0.4, 1, 0.1)],
        "BM3D": [partial(bm3d.bm3d, sigma_psd=SIGMA)],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    folder = os.environ.get("GLMIMAGING_BSDS500", "data/bsds500")
    parser.add_argument("--bsds500", default=folder, help="folder of the images")
    parser.add_argument("--crops", type=int, default=256, help="use only the first so many")
    flags = parser.parse_args()

    tuning = [centre(image, 96) for image in load_bsds500(flags.bsds500, "tuning")]
    crops = load_bsds500(flags.bsds500, "crops")[: flags.crops]
    print("| Method | Mean gain |\n|---|--:|")
    for name, (best, *others) in candidates().items():
        if others:
            best = max([best, *others], key=partial(mean_gain, crops=tuning))
        print(f"| {name} | {mean_gain(best, crops):.2f} |", flush=True)


if __name__ == "__main__":
    main()

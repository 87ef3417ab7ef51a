"""Denoise crops of BSDS500 with each prior: a PSNR table, a box plot and uncertainty maps."""

import bsds500_experiment as experiment
import numpy as np

import glmimaging as gi


def measure(crop: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    noisy = gi.DenoisingProblem(sigma=experiment.SIGMA).simulate(crop, seed=seed)
    return {"data": noisy, "naive": noisy}


if __name__ == "__main__":
    experiment.run("denoise", measure, __doc__)

"""Recover crops of BSDS500 from noisy DCT coefficients: a PSNR table, a box plot and maps."""

import bsds500_experiment as experiment
import numpy as np
from scipy.fft import idctn

import glmimaging as gi


def measure(crop: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    mask = gi.dct_mask(crop.shape, seed=2 * seed)
    problem = gi.DCTInpaintingProblem(mask=mask, sigma=experiment.SIGMA)
    coefficients = problem.simulate(crop, seed=2 * seed + 1)
    return {"data": coefficients, "mask": mask, "naive": idctn(coefficients, norm="ortho")}


if __name__ == "__main__":
    experiment.run("dct-inpaint", measure, __doc__)

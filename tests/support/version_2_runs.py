"""Small runs whose half-finished checkpoints of version 2 are kept as fixtures.

Between them they fill every entry of the format.
"""

import numpy as np

import glmimaging as gi

DRAWS, SEED = 128, 5
KERNEL = np.array([[0.125, 0.25], [0.375, 0.25]])
RUNS = {
    "pixel_updates": (
        gi.DeblurringProblem(KERNEL, sigma=0.0625, prior=gi.TVPrior(0.0625)),
        {"moments": "rao-blackwell", "keep_samples": False},
    ),
    "control_variates": (
        gi.DenoisingProblem(sigma=0.125, prior=gi.TVPrior(0.0625)),
        {"moments": "rao-blackwell", "keep_samples": False},
    ),
    "solves": (
        gi.DeblurringProblem(
            KERNEL, sigma=0.0625, prior=gi.GaussianGradientPrior(0.125, strength="auto")
        ),
        {},
    ),
}


def run(name, checkpoint=None, **changes):
    problem, options = RUNS[name]
    shape = (8, 9) if name == "control_variates" else (5, 6)
    y = (np.arange(np.prod(shape)) * 7 % 16).reshape(shape) / 16
    options = options | {"burn_in": 20, "seed": SEED, "checkpoint": checkpoint} | changes
    return problem.posterior_samples(y, DRAWS, **options)

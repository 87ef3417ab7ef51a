"""Small runs whose half-finished checkpoints, written by release 1, are kept as fixtures."""

import numpy as np

import glmimaging as gi

DRAWS, SEED = 128, 5


def _problems():
    mask = np.arange(30).reshape(5, 6) % 4 != 1
    kernel = np.array([[0.125, 0.25], [0.375, 0.25]])
    return {
        "inferred": (gi.DenoisingProblem(sigma="auto", prior=gi.TVPrior(strength="auto")), (5, 6)),
        "colour": (gi.DenoisingProblem(sigma=0.125, channel_axis=-1), (4, 4, 3)),
        "deblurring": (gi.DeblurringProblem(kernel, sigma=0.0625), (5, 6)),
        "inpainting": (gi.InpaintingProblem(mask, sigma=0.125, noise="student-t"), (5, 6)),
        "mri": (gi.MRIProblem(mask, sigma=0.125, complex_image=True), (5, 6)),
        "tomography": (gi.TomographyProblem([0, 45, 90], sigma=0.25), (6, 3)),
    }


NAMES = list(_problems())


def run(name, checkpoint):
    problem, shape = _problems()[name]
    y = (np.arange(np.prod(shape)) * 7 % 16).reshape(shape) / 16
    y = y + 1j * y[::-1] if name == "mri" else y
    return problem.posterior_samples(y, DRAWS, seed=SEED, checkpoint=checkpoint)

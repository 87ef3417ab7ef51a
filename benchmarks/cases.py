"""Every kind of problem on one photograph, through the public interface alone."""

from collections.abc import Iterator

import numpy as np

import glmimaging as gi
from benchmarks.common import photograph

PRIORS = {
    "tv": gi.TVPrior,
    "gmm": gi.GMMGradientPrior,
    "foe": gi.FieldOfExpertsPrior,
    "patch": gi.PatchMixturePrior,
    "auto": lambda: "auto",
}


def cases(size: int, prior: gi.Prior | str) -> Iterator[tuple[str, gi.Problem, np.ndarray]]:
    """Each problem with its data, denoising first."""
    x = photograph((size, size))
    # A small crop is nearly flat, and a range that was found for it would make another posterior.
    model = {"prior": prior, "data_range": 1}
    precise = {"sigma": 0.01, **model}
    problems = {
        "denoising": gi.DenoisingProblem(sigma=0.1, **model),
        "DCT inpainting": gi.DCTInpaintingProblem(gi.dct_mask(x.shape, seed=0), sigma=0.1, **model),
        "inpainting, 70% missing": gi.InpaintingProblem(
            gi.random_mask(x.shape, 0.3, seed=0), sigma=0.02, **model
        ),
        "Gaussian blur, std 1.5": gi.DeblurringProblem(gi.gaussian_kernel(1.5), **precise),
        "motion blur, length 9": gi.DeblurringProblem(gi.motion_kernel(9, 30), **precise),
        "super-resolution, 2x": gi.SuperResolutionProblem(2, **precise),
        "MRI, 4x": gi.MRIProblem(gi.cartesian_mask(x.shape, 4, seed=0), **precise),
    }
    for name, problem in problems.items():
        yield name, problem, problem.simulate(x, seed=0)
    scan = gi.TomographyProblem(np.arange(0, 180, 6), sigma=size / 200, **model)
    circle = np.hypot(*np.indices(x.shape) - size // 2) < size // 2
    yield "tomography, 30 angles", scan, scan.simulate(x * circle, seed=0)

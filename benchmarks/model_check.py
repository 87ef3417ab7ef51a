"""The share of a default call's processor time that the model check takes."""

import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np
from skimage import data

import glmimaging as gi
from glmimaging.posterior import gibbs

SHAPE = (96, 96)
CASES = {  # the problem, and the side of its image
    "Denoising": (gi.DenoisingProblem(sigma=0.1), 96),
    "Large denoising": (gi.DenoisingProblem(sigma=0.1), 256),
    "Photon counts": (gi.DenoisingProblem(noise=gi.PhotonNoise(0.01), data_range=1), 96),
    "Inpainting": (gi.InpaintingProblem(gi.random_mask(SHAPE, 0.5, seed=0), sigma=0.05), 96),
    "Deblurring": (gi.DeblurringProblem(gi.gaussian_kernel(1.2), sigma=0.02), 96),
    "MRI": (gi.MRIProblem(gi.cartesian_mask(SHAPE, 2, seed=0), sigma=0.02), 96),
    "Tomography": (gi.TomographyProblem(np.arange(0, 180, 6), circle=False, sigma=0.3), 48),
}


def timed(function: Callable[..., Any], seconds: list[float]) -> Callable[..., Any]:
    def run(*arguments: Any, **options: Any) -> Any:
        started = time.process_time()
        result = function(*arguments, **options)
        seconds.append(time.process_time() - started)
        return result

    return run


def seconds_of(problem: gi.Problem, y: np.ndarray) -> tuple[float, float]:
    """Of the checks before and after sampling, and of the whole call."""
    parts = [
        (type(problem), "_mistakes"),
        (gibbs, "unmodelled_clipping"),
        (gibbs, "warn_of_mix_up"),
        (gibbs, "check_model"),
    ]
    seconds: list[float] = []
    with ExitStack() as stack:
        for owner, name in parts:
            stack.enter_context(
                mock.patch.object(owner, name, timed(getattr(owner, name), seconds))
            )
        started = time.process_time()
        problem.posterior_samples(y, seed=0, progress=False)
        return sum(seconds), time.process_time() - started


def main() -> None:
    warnings.simplefilter("ignore", gi.ConvergenceWarning)  # of the runs that only warm up
    print("| Call | Side | Check, ms | Whole, ms | Added |")
    print("|---|--:|--:|--:|--:|")
    for name, (problem, side) in CASES.items():
        y = problem.simulate(data.camera()[100 : 100 + side, 200 : 200 + side] / 255, seed=0)
        problem.posterior_samples(y, 16, seed=0)  # which loads the kernels
        check, whole = seconds_of(problem, y)
        cells = name, side, f"{1e3 * check:.0f}", f"{1e3 * whole:.0f}"
        print(
            "| {} | {} | {} | {} | ".format(*cells) + f"{check / (whole - check):.1%} |", flush=True
        )


if __name__ == "__main__":
    main()

"""The network's processor time in indirect problems, as ratios within one run.

    python -m benchmarks.network

At 256×256 it is set against the patch prior. The whole `deblur` command at 1024×1024,
with its imports and reports, is set against 30 iterations of scikit-image's Richardson-Lucy.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
from skimage import data, restoration, transform

import glmimaging as gi

SIDE, LARGE_SIDE, DRAWS = 256, 1024, 16
KERNEL = gi.gaussian_kernel(1.5)
PROBLEMS: dict[str, Callable[..., gi.Problem]] = {
    "deblur": lambda _, **own: gi.DeblurringProblem(KERNEL, sigma=0.01, **own),
    "inpaint": lambda shape, **own: gi.InpaintingProblem(
        gi.random_mask(shape, 0.3, seed=0), sigma=0.02, **own
    ),
    "dct-inpaint": lambda shape, **own: gi.DCTInpaintingProblem(
        gi.dct_mask(shape, seed=0), sigma=0.1, **own
    ),
    "super-resolve": lambda _, **own: gi.SuperResolutionProblem(2, sigma=0.01, **own),
    "mri": lambda shape, **own: gi.MRIProblem(
        gi.cartesian_mask(shape, 4, seed=0), sigma=0.01, **own
    ),
    "tomography": lambda shape, **own: gi.TomographyProblem(
        np.arange(0, 180, 3), sigma=shape[0] / 200, **own
    ),
}


def scene(side: int) -> np.ndarray:
    return np.asarray(transform.resize(data.camera(), (side, side)))


def seconds_of(name: str, prior: gi.Prior, side: int, draws: int = 0) -> tuple[float, float]:
    """Until the mean and the std are there, and until the draws are too."""
    x = scene(side) * (
        name != "tomography" or np.hypot(*np.indices((side, side)) - side // 2) < side // 2
    )
    problem = PROBLEMS[name](x.shape, prior=prior)
    y, started = problem.simulate(x, seed=0), time.process_time()
    post = problem.posterior_samples(y, seed=0, progress=False)
    first = time.process_time() - started
    post[:draws]
    return first, time.process_time() - started


def against_patches(name: str) -> str:
    for prior in (gi.NetworkPrior(), gi.PatchMixturePrior()):  # which loads and compiles
        seconds_of(name, prior, 32)
    patches = seconds_of(name, gi.PatchMixturePrior(), SIDE)[0]
    moments, drawn = seconds_of(name, gi.NetworkPrior(), SIDE, DRAWS)
    return f"| {name} | {moments:.2f} | {patches / moments:.0f} | {patches / drawn:.0f} |"


def against_richardson_lucy() -> str:
    y = np.random.default_rng(0).normal(ndimage.convolve(scene(LARGE_SIDE), KERNEL), 0.01)
    started = time.process_time()
    restoration.richardson_lucy(y.clip(0), KERNEL, 30)
    rival = time.process_time() - started
    with tempfile.TemporaryDirectory() as name:
        source, kernel, out = (Path(name, each) for each in ("y.tif", "kernel.npy", "out"))
        tifffile.imwrite(source, y.astype(np.float32))
        np.save(kernel, KERNEL)
        command = "deblur", source, "--kernel", kernel, "--out", out
        subprocess.run(
            [sys.executable, "-m", "glmimaging", *command], check=True, capture_output=True
        )
    ours = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    return f"The command takes {ours:.1f} s, or {ours / rival:.1f} times Richardson-Lucy."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--problems", nargs="*", default=PROBLEMS, choices=PROBLEMS)
    warnings.simplefilter("ignore", UserWarning)
    print(f"| Problem | Seconds | Times quicker | With {DRAWS} draws |\n|---|--:|--:|--:|")
    for name in parser.parse_args().problems:
        print(against_patches(name), flush=True)
    print(against_richardson_lucy())


if __name__ == "__main__":
    main()

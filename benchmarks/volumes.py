"""The processor time for each voxel of a 3-D deblurring, by the size of the stack and PSF."""

import argparse
import time
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

import glmimaging as gi
from benchmarks import common

SHAPES = (16, 32, 32), (32, 128, 128)


def specimen(shape: tuple[int, ...]) -> np.ndarray:
    """Blobs of one size, whatever the stack's."""
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 2.5)
    return (0.1 + 0.7 * (field > field.std())).astype(np.float32)


def widefield_psf(shape: tuple[int, ...]) -> np.ndarray:
    """A Gaussian beam, which fills a double cone as large as the stack."""
    z, y, x = np.ix_(*(np.arange(size) - size // 2 for size in shape))
    variance = 1 + (z / 2) ** 2
    psf = np.exp(-(x**2 + y**2) / (2 * variance)) / variance
    return psf / psf.sum()


def rows(flags: argparse.Namespace) -> Iterator[list[object]]:
    psfs = {"compact": lambda shape: gi.gaussian_kernel(1.5, ndim=3), "whole": widefield_psf}
    length = {"n_samples": flags.samples, "chains": flags.chains, "burn_in": flags.burn_in}
    for name in flags.psfs:
        first = None
        for shape in SHAPES:
            problem = gi.DeblurringProblem(psfs[name](shape), sigma=0.02, prior=gi.TVPrior())
            y = problem.simulate(specimen(shape), seed=0)
            if first is None:
                problem.posterior_samples(y, 1, burn_in=0, seed=0)  # compiles or loads the kernels
            started = time.process_time()
            post = problem.posterior_samples(y, **length, seed=0, progress=False)
            each = (seconds := time.process_time() - started) / y.size
            first = first or each
            converged = "yes" if post.diagnostics.converged else "no"
            size = "×".join(map(str, shape))
            yield [
                size,
                name,
                f"{seconds:.1f}",
                f"{1e6 * each:.0f}",
                f"{each / first:.2f}×",
                converged,
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--psfs", nargs="+", choices=["compact", "whole"], default=["compact", "whole"]
    )
    parser.add_argument("--samples", type=int, default=256)
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--burn-in", type=int, help="by default it is found")
    flags = parser.parse_args()
    warnings.simplefilter("ignore")
    print(common.hardware("cpu"))
    header = ["Stack", "PSF", "CPU seconds", "µs a voxel", "Against the small stack", "Converged"]
    common.print_table(f"TV deblurring, {flags.samples} draws", header, rows(flags))


if __name__ == "__main__":
    main()

"""The default call of each problem: its solver's iterations, ESS per second and cost.

Cost is processor time as a multiple of denoising's with the same prior. ``--bias`` instead gives
the error of the mean pixel std at the default solver tolerance, against a run at 1e-4 on the same
random numbers.

    python -m benchmarks.problems [--size 256] [--priors tv gmm foe] [--bias]
"""

import argparse
import time
import warnings
from collections.abc import Iterator

import numpy as np

import glmimaging as gi
from benchmarks.common import hardware, photograph, print_table
from benchmarks.solver_tolerance import percent
from glmimaging.chains.driver import run_chains
from glmimaging.chains.settings import checked_settings
from glmimaging.cpu import CpuBackend
from glmimaging.problems.posterior import Posterior
from glmimaging.samplers.gibbs import Gibbs

PRIORS = {"tv": gi.TVPrior, "gmm": gi.GMMGradientPrior, "foe": gi.FieldOfExpertsPrior}
WARM_UP_SIZE = 16


def cases(size: int, prior: gi.Prior) -> Iterator[tuple[str, gi.Problem, np.ndarray]]:
    """Each problem with its data, denoising first."""
    x = photograph((size, size))
    precise = {"sigma": 0.01, "prior": prior}
    problems = {
        "denoising": gi.DenoisingProblem(sigma=0.1, prior=prior),
        "DCT inpainting": gi.DCTInpaintingProblem(
            gi.dct_mask(x.shape, seed=0), sigma=0.1, prior=prior
        ),
        "inpainting, 70% missing": gi.InpaintingProblem(
            gi.random_mask(x.shape, 0.3, seed=0), sigma=0.02, prior=prior
        ),
        "Gaussian blur, std 1.5": gi.DeblurringProblem(gi.gaussian_kernel(1.5), **precise),
        "motion blur, length 9": gi.DeblurringProblem(gi.motion_kernel(9, 30), **precise),
        "super-resolution, 2x": gi.SuperResolutionProblem(2, **precise),
        "MRI, 4x": gi.MRIProblem(gi.cartesian_mask(x.shape, 4, seed=0), **precise),
    }
    for name, problem in problems.items():
        yield name, problem, problem.simulate(x, seed=0)
    scan = gi.TomographyProblem(np.arange(0, 180, 6), sigma=size / 200, prior=prior)
    circle = np.hypot(*np.indices(x.shape) - size // 2) < size // 2
    yield "tomography, 30 angles", scan, scan.simulate(x * circle, seed=0)


def speeds(size: int, prior: gi.Prior) -> Iterator[list[object]]:
    for _, problem, y in cases(WARM_UP_SIZE, prior):
        problem.posterior_samples(y, 4, burn_in=1, seed=0)
    denoising = None
    for name, problem, y in cases(size, prior):
        wall, processor = time.perf_counter(), time.process_time()
        post = problem.posterior_samples(y, seed=0, progress=False)
        wall, processor = time.perf_counter() - wall, time.process_time() - processor
        denoising = denoising or processor
        run = post.diagnostics
        ess = np.median(run.ess)
        yield [
            name,
            f"{run.solver_iterations:.0f}",
            run.burn_in + run.thin * len(post) // run.chains,
            "yes" if run.converged else "no",
            f"{wall:.2f}",
            f"{ess / wall:.1f}",
            f"{ess / processor:.1f}",
            f"{processor / denoising:.1f}",
        ]


def biases(size: int, prior: gi.Prior) -> Iterator[list[object]]:
    for name, problem, y in cases(size, prior):
        target = Posterior(problem, y).target
        backend = CpuBackend(target.system)
        default, tight = (
            mean_stds(Gibbs(target, backend, rule))
            for rule in (None, backend.stopping()._replace(tolerance=1e-4))
        )
        yield [name, percent(default, tight)]


def mean_stds(sampler: Gibbs) -> np.ndarray:
    runs = (checked_settings(48, chains=1, burn_in=16, seed=seed) for seed in range(3))
    return np.array([np.sqrt(run_chains(sampler, run).summary.variance).mean() for run in runs])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256, help="an even side (default: 256)")
    parser.add_argument("--priors", nargs="+", default=["tv", "gmm"], choices=PRIORS)
    parser.add_argument("--bias", action="store_true")
    flags = parser.parse_args()
    warnings.simplefilter("ignore", gi.ConvergenceWarning)  # the table says so

    print(hardware("cpu"))
    columns = ["CG iterations", "Sweeps", "Converged", "Seconds", "ESS/s", "ESS/CPU-s", "Cost"]
    measure, columns = (biases, ["Error of the std"]) if flags.bias else (speeds, columns)
    for name in flags.priors:
        prior = PRIORS[name]()
        title = f"{type(prior).__name__}, {flags.size}×{flags.size}"
        print_table(title, ["Problem", *columns], measure(flags.size, prior))


if __name__ == "__main__":
    main()

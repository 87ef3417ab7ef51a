"""The bias of the mean pixel std at the default solver tolerance.

The reference is a float64 run whose solves, with NumPy's products, go to a tolerance of 1e-6. Both
runs use the same random numbers, so that most Monte Carlo error cancels.
"""

import argparse
from typing import Any

import numpy as np
import skimage.data

import glmimaging as gi
from glmimaging.chains.driver import run_chains
from glmimaging.chains.settings import checked_settings
from glmimaging.cpu import CpuBackend
from glmimaging.cpu.grid import GridSolver
from glmimaging.cpu.solver import Solver
from glmimaging.problems.planning import target_of
from glmimaging.samplers.gibbs import Gibbs
from glmimaging.system.backend import Backend, Latent
from glmimaging.system.conjugate_gradient import Solution, conjugate_gradient
from glmimaging.system.stopping import Stopping


class DoublePrecision(Solver):
    """Only the preconditioner is single precision, and that does not affect the solution."""

    dtype = np.float64
    name = "conjugate gradients in double precision"

    def __init__(self, differences: Any) -> None:
        self._grid = GridSolver(differences, multigrid=False)

    def solve(
        self, backend: Backend, latents: list[Latent], right_side: np.ndarray, stopping: Stopping
    ) -> Solution:
        diagonal = backend.preconditioner_diagonal(0, latents[0].precision).astype(np.float32)
        system = self._grid.prepare([latents[1].precision.astype(np.float32)], diagonal)
        return conjugate_gradient(
            lambda x: backend.multiply(latents, x),
            lambda r: system.precondition(r.astype(np.float32)).astype(np.float64),
            right_side,
            stopping,
        )


def cases(shape: tuple[int, ...]) -> dict[str, gi.Problem]:
    mask = gi.dct_mask(shape, seed=0)
    tv, strong = gi.TVPrior(), gi.TVPrior(strength=5)
    return {
        "TV, sigma 0.1": gi.DenoisingProblem(sigma=0.1, prior=tv),
        "TV five times stronger": gi.DenoisingProblem(sigma=0.1, prior=strong),
        "TV, sigma 0.01": gi.DenoisingProblem(sigma=0.01, prior=tv),
        "TV, sigma 0.5": gi.DenoisingProblem(sigma=0.5, prior=tv),
        "TV, DCT inpainting": gi.DCTInpaintingProblem(mask=mask, sigma=0.1, prior=tv),
        "default prior, sigma 0.1": gi.DenoisingProblem(sigma=0.1),
    }


def mean_stds(sampler: Gibbs, draws: int, repeats: int) -> np.ndarray:
    settings = (checked_settings(draws, chains=2, seed=seed, burn_in=30) for seed in range(repeats))
    return np.array([np.sqrt(run_chains(sampler, s).summary.variance).mean() for s in settings])


def percent(values: np.ndarray, reference: np.ndarray) -> str:
    errors = 100 * (values - reference) / reference.mean()
    return f"{errors.mean():+.3f}% ± {errors.std(ddof=1) / len(errors) ** 0.5:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=96)
    parser.add_argument("--draws", type=int, default=128)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    options = parser.parse_args()
    image: Any = skimage.data.camera()[100:, 200:][: options.size, : options.size] / 255
    effort = options.draws, options.repeats

    print("| Case | Bias of the mean pixel std |\n|---|--:|")
    for name, problem in cases(image.shape).items():
        if options.only not in name:
            continue
        target = target_of(problem, problem.simulate(image, seed=0))
        default = Gibbs(target, CpuBackend(target.system))
        solver = DoublePrecision(target.system.terms[1].operator)
        exact = Gibbs(target, CpuBackend(target.system, solver), Stopping(1e-6))
        bias = percent(mean_stds(default, *effort), mean_stds(exact, *effort))
        print(f"| {name} | {bias} |", flush=True)


if __name__ == "__main__":
    main()

"""The bias of the mean pixel std at the default solver tolerance.

The CPU backend runs twice on the same random numbers, once at the default tolerance and once at
1e-6, so that most Monte Carlo error cancels. ``--reference`` also compares it with an independent
float64 run at 1e-8, whose solver shares no code with the kernels.

    python -m benchmarks.solver_tolerance [--reference]
"""

import argparse
from typing import Any

import numpy as np
import skimage.data

import glmimaging as gi
from glmimaging.cpu import CpuBackend
from glmimaging.problems.posterior import Posterior
from glmimaging.pytorch import TorchBackend
from glmimaging.sampling.driver import run_chains
from glmimaging.sampling.gibbs import Gibbs
from glmimaging.sampling.settings import checked_settings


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
    settings = (checked_settings(draws, seed=seed, burn_in=100) for seed in range(repeats))
    return np.array([np.sqrt(run_chains(sampler, s).summary.variance).mean() for s in settings])


def percent(values: np.ndarray, reference: np.ndarray) -> str:
    errors = 100 * (values - reference) / reference.mean()
    return f"{errors.mean():+.3f}% ± {errors.std(ddof=1) / len(errors) ** 0.5:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=96)
    parser.add_argument("--draws", type=int, default=512)
    parser.add_argument("--repeats", type=int, default=4)
    parser.add_argument("--reference", action="store_true")
    options = parser.parse_args()
    image: Any = skimage.data.camera()[100:, 200:][: options.size, : options.size] / 255
    effort = options.draws, options.repeats

    print("| Case | Against 1e-6 |" + " Against float64 |" * options.reference)
    print("|---|---|" + "---|" * options.reference)
    for name, problem in cases(image.shape).items():
        target = Posterior(problem, problem.simulate(image, seed=0)).target
        backend = CpuBackend(target.terms)
        default = mean_stds(Gibbs(target, backend), *effort)
        row = [name, percent(default, mean_stds(Gibbs(target, backend, 1e-6), *effort))]
        if options.reference:
            exact = Gibbs(target, TorchBackend(target.terms, np.float64, "cpu"), 1e-8)
            row.append(percent(default, mean_stds(exact, *effort)))
        print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()

"""How often the 90% intervals of an inferred sigma and strength hold the true values.

Each image is a draw from the prior, at a strength between 0.7 and 1.4, with noise added.
"""

import argparse
import warnings

import numpy as np

import glmimaging as gi

PRIORS = {"tv": gi.TVPrior, "gmm": gi.GMMGradientPrior}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prior", default="tv", choices=PRIORS)
    parser.add_argument("--images", type=int, default=100, help="how many (default: 100)")
    parser.add_argument("--size", type=int, default=32, help="their side (default: 32)")
    parser.add_argument("--sigma", type=float, nargs=2, default=(0.04, 0.2), help="its range")
    flags = parser.parse_args()
    make_prior, count, shape = PRIORS[flags.prior], flags.images, (flags.size, flags.size)
    warnings.simplefilter("ignore", gi.ConvergenceWarning)  # the table counts them

    rng = np.random.default_rng(0)
    truths = {
        "sigma": np.exp(rng.uniform(*np.log(flags.sigma), count)),
        "strength": np.exp(rng.uniform(*np.log([0.7, 1.4]), count)),
    }
    unit_images = make_prior().sample(shape, count, chains=count, burn_in=200, seed=0).samples
    images = unit_images / truths["strength"][:, None, None]
    data = rng.normal(images, truths["sigma"][:, None, None])

    print("| Inferred | Interval of | Holds the truth | Converged |\n|---|---|---|---|")
    for unknowns in (["sigma"], ["strength"], ["sigma", "strength"]):
        posts = []
        for index, y in enumerate(data):
            sigma, strength = ("auto" if k in unknowns else v[index] for k, v in truths.items())
            prior = make_prior(strength=strength)
            problem = gi.DenoisingProblem(sigma=sigma, prior=prior, data_range=1)
            posts.append(problem.posterior_samples(y, seed=index, progress=False))
        converged = sum(post.diagnostics.converged for post in posts)
        for name in unknowns:
            draws = np.transpose([post.hyperparameters[name] for post in posts])
            share = gi.diagnostics.coverage(draws, truths[name], 0.9)
            print(f"| {' and '.join(unknowns)} | {name} | {share:.0%} | {converged}/{count} |")


if __name__ == "__main__":
    main()

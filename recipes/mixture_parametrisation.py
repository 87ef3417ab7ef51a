"""A Laplace factor as two kinds of Gaussian mixture: evenly spaced means, or many scales.

The std of L spaced components is 1 / (L - 1), as in the authors' code. The paper's text gives that
value as the variance.
"""

import itertools

import numpy as np
import paper_models
import paper_protocol as protocol
from scipy import stats

from glmimaging.factors import GaussianMixture


def spaced_means(components: int) -> GaussianMixture:
    """Each component is as wide as the gap to the next, so more of them are narrower."""
    means = np.linspace(-0.5, 0.5, components)
    return GaussianMixture(np.exp(-abs(means)), means, means[1] - means[0])


def scales(components: int) -> GaussianMixture:
    """Evenly spaced quantiles of the exponential variance that makes a Laplace distribution."""
    variances = stats.expon(scale=2).ppf((np.arange(components) + 0.5) / components)
    return GaussianMixture(np.ones(components), 0, np.sqrt(variances))


options = protocol.arguments(
    __doc__,
    "parametrisation",
    components=([16, 64, 256], [256, 512, 1024, 2048]),
    chains=(1000, 10_000),
    gibbs_iterations=(500, 15_000),
    mala_iterations=(100, 15_000),
    tuning=(300, 2000),
    floor_repeats=(50, 1000),
)
results = protocol.Results()
KINDS = {"means": spaced_means, "scales": scales}

for kind, components, topology in itertools.product(
    KINDS, options.components, paper_models.TOPOLOGIES
):
    print(components, kind, topology, flush=True)
    factor = KINDS[kind](components)
    model, marginals = (
        paper_models.model(topology, factor),
        paper_models.marginals(topology, factor),
    )
    floors = [protocol.noise_floor(m.law, options.chains, options.floor_repeats) for m in marginals]
    zeros = np.zeros((options.chains, *model.shape))
    mala = protocol.tuned_mala(model, zeros[:40], options.tuning)
    runs = {
        "Gibbs": ({"method": "gibbs"}, protocol.spaced_iterations(options.gibbs_iterations)),
        "MALA": (mala, protocol.spaced_iterations(options.mala_iterations)),
    }
    for name, (method, iterations) in runs.items():
        states = protocol.snapshots(model, zeros, iterations, **method)
        curves = protocol.distances(states, marginals)
        for marginal, curve, (_, floor) in zip(marginals, curves, floors, strict=True):
            cell = marginal.name, f"{components} {kind}"
            results.curves[cell][name], results.floors[cell] = (iterations, curve), floor
            arrival = protocol.arrival(iterations, curve, floor)
            results.tables[f"{name}: iterations to the noise floor"][cell] = arrival

results.save(options.out)
